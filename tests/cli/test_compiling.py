import pytest

from nhfs_jax.cli.fit import solving
from nhfs_jax.cli.fit.compiling import expecting_compilation
from nhfs_jax.cli.fit.method import Method


@pytest.fixture
def compiles(tmp_path):
    """Run a block that stores its program, as JAX does, and say whether that was expected."""

    def run(settings):
        with expecting_compilation(tmp_path, settings) as expected:
            (tmp_path / f"{settings}-cache").write_text("a program")
        return expected

    return run


def test_only_new_settings_compile(compiles):
    assert [compiles(settings) for settings in "abab"] == [True, True, False, False]


def test_a_lost_or_cut_off_program_compiles_again(compiles, tmp_path):
    compiles("a")
    (tmp_path / "a-cache").unlink()
    assert [compiles("a"), compiles("a")] == [True, False]
    (tmp_path / "a-cache").write_text("a")
    assert [compiles("a"), compiles("a")] == [True, False]


def test_an_interrupted_run_leaves_no_receipt(compiles, tmp_path):
    with pytest.raises(KeyboardInterrupt), expecting_compilation(tmp_path, "a"):
        raise KeyboardInterrupt
    assert compiles("a")


def test_the_note_comes_before_the_wait(command, table, tones, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Method, "outcome", interrupt)
    monkeypatch.setattr(solving, "_MOST_WORK_IN_NUMPY", 0)
    _, out, err = command("fit", table(tones))
    assert (out, err[:15]) == ("", "note: compiling")
