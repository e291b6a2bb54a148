import sys
from collections import OrderedDict

import jax
import numpy as np
import pytest

from nhfs_jax.backend import programs
from nhfs_jax.backend.tiling import run_tiled


@pytest.fixture
def held(monkeypatch):
    monkeypatch.setattr(programs, "_programs", OrderedDict())
    return programs._programs


def test_the_program_unused_for_longest_makes_room(held, monkeypatch):
    monkeypatch.setattr(programs, "_spare_mappings", lambda: programs._HEADROOM + 2 - len(held))
    built = []

    def build(name):
        programs.make_room()
        built.append(name)
        return name

    assert [programs.kept(build, x) for x in "abcadacb"] == list("abcadacb")
    assert built == list("abcdb")


def test_without_programs_of_our_own_jax_is_asked_for_room(held, monkeypatch):
    cleared = []
    monkeypatch.setattr(programs, "_spare_mappings", lambda: 0)
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(True))
    doubled = jax.jit(lambda x: run_tiled(lambda tile: 2 * tile, (3,), x))
    np.testing.assert_array_equal(doubled(np.ones((3, 2))), 2)
    assert cleared


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the mappings")
@pytest.mark.compiled
def test_dropping_a_program_gives_its_mappings_back(held, cpu):
    def kernel(x):
        for k in range(40):
            x = jax.lax.fori_loop(0, x[0, 0].astype(int), lambda _, x, k=k: x * k + x**k, x)
        return x

    run_tiled(kernel, (3,), jax.numpy.zeros((3, 2)))
    before = programs._spare_mappings()
    held.clear()
    assert programs._spare_mappings() > before + 40
