"""MATLAB and HDF5. Each reading starts a process, so one file tries many things."""

import io
import struct
import sys

import numpy as np
import pytest
import scipy.sparse
from scipy.io import savemat

from nhfs_jax import files
from nhfs_jax.files import limits
from nhfs_jax.files.formats import isolation
from nhfs_jax.files.reading import read_table
from nhfs_jax.files.text.options import TextOptions
from nhfs_jax.files.workspace.coefficients import coefficient_arrays
from nhfs_jax.files.workspace.samples import workspace_table
from nhfs_jax.files.workspace.tree import Variable, Workspace

h5py = pytest.importorskip("h5py")

N = np.arange(40)
Y, Z = np.cos(N), np.sin(2 * N)
C = Y + 1j * Z


def matlab(variables, **options):
    buffer = io.BytesIO()
    savemat(buffer, variables, **options)
    return buffer.getvalue()


def hdf5(fill, **options):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", **options) as file:
        fill(file)
    return buffer.getvalue()


def matlab_7_3(variables):
    def fill(file):
        for name, (kind, values) in variables.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)

    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"
    return header + hdf5(fill, userblock_size=512)[128:]


def workspace(arrays):
    made = Workspace(is_matlab=False)
    for name, values in arrays.items():
        made.add(tuple(name.split("/")), np.asarray(values))
    return made


def table_of(arrays, *keys):
    return workspace_table(workspace(arrays), None, keys)


def names_in(table):
    return [column.name for column in table.columns]


@pytest.mark.parametrize(
    "options", [{"format": "4"}, {"oned_as": "column"}, {"do_compression": True}], ids=str
)
def test_matlab_versions(read, options):
    recording = read(matlab({"y": Y, "Fs": 50, "site": "roof"}, **options))
    assert (recording.names, recording.values.tolist()) == (("y",), [Y.tolist()])
    assert (recording.step, recording.in_hertz) == (0.02, True)
    assert "'site'" in recording.notes[0]


def test_matlab_structs_matrices_and_what_is_no_data(read):
    wide = np.cos(np.outer(N, np.arange(1, 21)))
    records = np.array([(value,) for value in Z], [("z", object)])
    others = {"cell": np.array(["a", 1], object), "sparse": scipy.sparse.eye(40).tocsc()}
    recording = read(matlab({"s": {"t": N / 4, "y": wide, "log": records}} | others))
    assert (recording.time_column, recording.step) == ("s.t", 0.25)
    assert recording.values.tolist() == [*wide.T.tolist(), Z.tolist()]
    assert recording.names[-2:] == ("s.y 20", "s.log.z")
    assert "'cell', 'sparse'" in recording.notes[0]


def test_a_matlab_object_is_skipped(read):
    def element(kind, body):
        return struct.pack("=II", kind, len(body)) + body + bytes(-len(body) % 8)

    names = b"".join(element(1, name) for name in (b"log", b"MCOS", b"table"))
    handle = matlab({"x": np.arange(6, dtype="u4")})[128:]
    table = element(14, element(6, struct.pack("=II", 17, 0)) + names + handle)
    recording = read(matlab({"y": Y}) + table)
    assert recording.names == ("y",)
    assert "skipped 'log'" in recording.notes[0]


def test_matlab_7_3(read):
    pairs = np.c_[C, 2 * C].view([("real", "f8"), ("imag", "f8")])
    text = np.full(40, 65, "u2")
    variables = {"c": ("double", pairs), "dt": ("double", 0.5), "label": ("char", text)}
    recording = read(matlab_7_3(variables))
    assert (recording.values.tolist(), recording.step) == ([C.tolist(), (2 * C).tolist()], 0.5)
    assert "'label'" in recording.notes[0]


def test_matlab_coefficients(saved):
    variables = {"s": {"c": np.c_[C, 2 * C], "n": N - 3}, "period": 4, "other": [1j, 2]}
    found = files.read_coefficients(saved(matlab(variables)))
    assert found.values.tolist() == [C.tolist(), (2 * C).tolist()]
    assert (found.indices.tolist(), found.period) == ((N - 3).tolist(), 4)
    assert "--column 'other'" in found.notes[0]


def test_real_matrices_of_coefficients(saved):
    def values(variables):
        return files.read_coefficients(saved(matlab(variables))).values.tolist()

    assert values({"c": np.c_[N, Y, Z]}) == [C.tolist()]
    assert values({"re": np.c_[Y, -Y], "im": np.c_[Z, -Z]}) == [C.tolist(), (-C).tolist()]


def test_hdf5_attributes_and_compounds(read):
    def fill(file):
        group = file.create_group("run")
        group.attrs["Sample Rate"] = "2 kHz"
        group["counts"] = np.where(N == 3, -1, N % 5).astype("i2")
        group["counts"].attrs.update(scale_factor=0.5, add_offset=10, _FillValue=-1)
        group["log"] = np.rec.fromarrays([Z, np.full(40, b"ok")], names="z,status")
        group.create_dataset("partial", (40,), "f8", chunks=(10,))[:30] = Y[:30]
        group.create_dataset("unwritten", (40,), "f8")
        group["loop"] = group

    recording = read(hdf5(fill, userblock_size=1024))
    assert recording.names == ("run/counts", "run/log/z", "run/partial")
    assert (recording.step, recording.in_hertz, recording.missing) == (5e-4, True, (1, 0, 10))
    assert recording.values[0, :3].tolist() == [10, 10.5, 11]
    assert recording.values[1].tolist() == Z.tolist()
    for word in ("'run/log/status'", "never written", "scaled by 0.5", "10 fill values"):
        assert word in " ".join(recording.notes)


def test_hdf5_never_reads_another_file(read, tmp_path):
    other, raw = tmp_path / "other.h5", tmp_path / "raw"
    other.write_bytes(hdf5(lambda file: file.update(z=Z)))
    raw.write_bytes(Z.tobytes())

    def fill(file):
        file.update(y=Y, link=h5py.ExternalLink(other, "/"), soft=h5py.SoftLink("/link/z"))
        file.create_dataset("raw", (40,), "f8", external=[(raw, 0, 320)])
        layout = h5py.VirtualLayout((40,), "f8")
        layout[:] = h5py.VirtualSource(other, "z", (40,))
        file.create_virtual_dataset("virtual", layout)

    recording = read(hdf5(fill))
    assert recording.names == ("y",)
    assert "'link', 'raw', 'virtual': stored outside the file" in recording.notes[0]


def test_declared_sizes_are_held_to_the_limits(refusal, monkeypatch):
    huge = hdf5(lambda file: file.create_dataset("y", (10**6, 10**6), "f8", chunks=(9, 9)))
    assert "above the limit" in refusal(huge)
    monkeypatch.setattr(limits, "MAX_VALUES", 39)
    assert "limit of 39" in refusal(matlab({"s": {"y": Y}}))


def test_a_missing_extra_is_named(refusal, monkeypatch):
    content = matlab_7_3({"y": ("double", Y)})
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "nhfs-jax[hdf5]; run: pip install h5py" in refusal(content)


def test_damaged_files(refusal):
    content = matlab({"y": Y})
    unknown_type = content.replace(struct.pack("=II", 9, 320), struct.pack("=II", 14, 320))
    whole = hdf5(lambda file: file.update(y=Y))
    for damaged in (content[:30], content[:-8], unknown_type, whole[:-8]):
        assert "cut off or damaged" in refusal(damaged)


def test_a_reader_that_dies_or_hangs_is_reported(monkeypatch):
    with pytest.raises(files.InputError, match="crashed"):
        isolation.read_isolated(exec, b"import os; os.abort()", "file", 0)
    monkeypatch.setattr(isolation, "_BASE_SECONDS", 0.2)
    with pytest.raises(files.InputError, match="did not end"):
        isolation.read_isolated(exec, b"while True: pass", "file", 0)


@pytest.mark.parametrize(
    ("name", "value", "unit", "expected"),
    [
        ("Fs", 50, "", (0.02, "s")),
        ("settings/sampling_frequency", 0.5, "kHz", (0.002, "s")),
        ("y/SampleRateHz", 4, "", (0.25, "s")),
        ("dt", 0.5, "", (0.5, None)),
        ("dt_ms", 2, "", (0.002, "s")),
        ("y/Xspacing", 2, "s", (2, "s")),
        ("rate", 5, "mm/s", (None, None)),
        ("fs", -1, "", (None, None)),
        ("gain", 5, "", (None, None)),
    ],
)
def test_stated_steps(name, value, unit, expected):
    made = workspace({"y": Y})
    made.attributes.append(Variable(tuple(name.split("/")), name, np.array(value), unit))
    table = workspace_table(made, None, ())
    assert (table.step, table.time_unit) == expected


def test_steps_that_disagree_are_not_used():
    table = table_of({"y": Y, "fs": 10, "dt": 1})
    assert table.step is None
    assert "'fs', 'dt' state different steps" in table.notes[-1]


def test_each_group_keeps_its_own_step_and_times():
    arrays = {"a/y": Y, "a/fs": 10, "b/z": Z, "b/meta/fs": 20, "c/y": Z, "c/t": N / 8}
    assert names_in(table_of(arrays)) == ["c/t", "c/y"]
    assert "--column 'a/y'" in table_of(arrays).notes[-1]
    assert table_of(arrays, "a/y").step == 0.1
    for key in ("b/z", "/b/z", "z"):
        table = table_of(arrays, key)
        assert (table.step, table.find(key).values.tolist()) == (0.05, Z.tolist())
    with pytest.raises(files.InputError, match="one at a time"):
        table_of(arrays, "a/y", "z")


def test_a_named_array_with_no_step_joins_one_that_has_a_step():
    table = table_of({"a/y": Y, "a/fs": 10, "errors": Z}, "y", "errors")
    assert (sorted(names_in(table)), table.step) == (["errors", "y"], 0.1)


def test_channels_with_equal_times_are_read_together():
    table = table_of({"a/t": N, "a/y": Y, "b/t": N, "b/y": Z, "time": N[1:]})
    assert names_in(table) == ["a/t", "a/y", "b/y"]
    assert "skipped 'time'" in table.notes[-1]


def test_samples_with_times_come_before_larger_spectra():
    arrays = {"spectra": np.cos(np.outer([1, 2, 3], N[:21])), "y": Y, "t": N}
    assert names_in(table_of(arrays)) == ["t", "y"]
    assert len(table_of(arrays, "spectra 2").rows) == 21


def test_times_summed_in_single_precision_give_way_to_the_rate():
    times = np.cumsum(np.full(4000, 1 / 1280, "f4"))
    time = table_of({"t": times, "y": np.cos(np.arange(4000)), "fs": 1280}).columns[0]
    np.testing.assert_allclose(np.diff(time.values), 1 / 1280, rtol=1e-11)
    assert time.unit == "s"


def test_a_mask_in_a_group():
    (column,) = table_of({"run/y": Y, "run/mask": N != 3}).columns
    assert np.flatnonzero(np.isnan(column.values)).tolist() == [3]


def test_each_group_keeps_its_own_indices():
    made = workspace({"a/c": C, "a/n": N, "b/c": 2 * C, "b/n": -N, "b/period": 3})
    arrays = coefficient_arrays(made, ["b/c"], [])
    assert (list(arrays), arrays["indices"][1]) == (["indices", "period", "b/c"], -1)


def test_a_name_chooses_among_the_lengths_in_an_npz_file(saved):
    content = saved({"y": Y, "short": Z[:20]}).read_bytes()
    assert names_in(read_table(content, TextOptions(), None, ["short"])) == ["short"]


def test_the_advised_column_is_read(read):
    content = matlab({"y": Y, "short": Z[:20]})
    assert "--column 'short'" in read(content).notes[0]
    assert read(content, columns=["short"]).values.tolist() == [Z[:20].tolist()]


def test_the_conventions_of_netcdf(read):
    counts = (N * 6).astype("u1")
    stored = {
        "unsigned": (counts.view("i1"), {"_Unsigned": "true", "_FillValue": np.int8(-22)}),
        "limited": (counts.view("i1"), {"_Unsigned": "true", "valid_range": np.int8([6, -56])}),
        "wide": (counts.astype(">u2").view(">i2") * -1, {"_Unsigned": "true"}),
        "ranged": (np.where(N == 7, -9e9, Y), {"valid_range": [-5.0, 5.0]}),
        "floor": (np.float32(N / 10), {"valid_min": 0.7}),
        "packed": (N.astype("i2"), {"scale_factor": 0.1, "valid_max": np.int16(30)}),
        "in_units": (N.astype("i2"), {"scale_factor": 0.1, "valid_range": np.float32([0.2, 3.0])}),
    }
    expected = {
        "unsigned": np.where(counts == 234, np.nan, counts),
        "limited": np.where((counts < 6) | (counts > 200), np.nan, counts),
        "wide": -6 * N % 2**16,
        "ranged": np.where(N == 7, np.nan, Y),
        "floor": np.where(N < 7, np.nan, N / 10),
        "packed": np.where(N > 30, np.nan, N / 10),
        "in_units": np.where((N < 2) | (N > 30), np.nan, N / 10),
    }

    def fill(file):
        for name, (values, attributes) in stored.items():
            file[name] = values
            file[name].attrs.update(attributes)

    recording = read(hdf5(fill), time="none")
    found = dict(
        zip(recording.names, np.where(recording.mask, recording.values, np.nan), strict=True)
    )
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, err_msg=name)
    assert "'ranged' has 1 invalid value, taken as missing" in recording.notes


def test_an_array_of_structs_reads_alike_in_matlab_7_3(read):
    fields = {"run/y": [Y, Z], "run/fs": [50.0, 50.0], "log/z": list(Z**2)}

    def fill(file):
        for path, values in fields.items():
            references = []
            for k, value in enumerate(values):
                own = file.create_dataset(
                    f"#refs#/{path.replace('/', '')}{k}", data=np.atleast_2d(value)
                )
                own.attrs["MATLAB_class"] = np.bytes_("double")
                references.append([own.ref])
            file.create_dataset(path, data=references, dtype=h5py.ref_dtype)
            file[path].parent.attrs["MATLAB_class"] = np.bytes_("struct")
        file.create_dataset("run/loop", data=[[file["run"].ref]], dtype=h5py.ref_dtype)

    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"
    recording = read(header + hdf5(fill, userblock_size=512)[128:])
    found = dict(zip(recording.names, recording.values.tolist(), strict=True))
    assert found == {"run(1).y": Y.tolist(), "run(2).y": Z.tolist(), "log.z": (Z**2).tolist()}
