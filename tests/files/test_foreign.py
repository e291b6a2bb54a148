import gzip

import numpy as np
import pytest

from nhfs_jax.files import InputError, read_coefficients, read_samples

CONFIGURATION = "BAY,REC,2013\r\n3,2A,1D\r\n1,IA,,,A,0.1,0,0,-32767,32767,1,1,P\r\n"


def rows(count, separator=" "):
    return "".join(
        separator.join([f"{k + 1}", f"{np.cos(k):.9f}", f"{np.sin(k):.9f}\n"]) for k in range(count)
    )


@pytest.mark.parametrize("count", [50, 9000])
@pytest.mark.parametrize(
    ("top", "name"),
    [
        ("! a resonance\n# GHz S RI R 50\n", "Touchstone"),
        ("\ufeff" + "! a long remark\r\n" * 200 + "#  hz  s  db  r 50.0 ! more\r\n", "Touchstone"),
        ("# S MA R 75\n", "Touchstone"),
        ("[Version] 2.0\n# MHz\n", "Touchstone"),
        ("--- file type: CFG ---\r\n" + CONFIGURATION, "COMTRADE"),
        (CONFIGURATION, "COMTRADE"),
    ],
    ids=range(6),
)
def test_a_format_that_is_no_table_of_samples_is_named(saved, top, name, count):
    text = (top + rows(count)).encode()
    for content in text, gzip.compress(text):
        for reader in read_samples, read_coefficients:
            with pytest.raises(InputError, match=name):
                reader(saved(content))


@pytest.mark.parametrize("units", ["# s mA V", "# s mA dB", "# Hz dB dB", "# s y z", "# R 50"])
def test_a_comment_of_units_is_no_touchstone(read, units):
    assert read(f"{units}\n{rows(50)}").values.shape == (2, 50)


def test_files_that_only_their_names_tell(tmp_path):
    (tmp_path / "a.S2P").write_text(rows(50))
    with pytest.raises(InputError, match="Touchstone"):
        read_samples(tmp_path / "a.S2P")
    (tmp_path / "a.dat").write_text(rows(50, ","))
    (tmp_path / "a.cfg").write_text("gain = 3\n")
    assert read_samples(tmp_path / "a.dat").values.shape == (2, 50)
    (tmp_path / "a.cfg").write_text(CONFIGURATION)
    with pytest.raises(InputError, match="COMTRADE"):
        read_samples(tmp_path / "a.dat")
