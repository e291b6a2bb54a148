"""Run a part of the engine by itself, on a signal that is prepared as `estimate` does it."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

import nhfs_jax as nhfs
from nhfs_jax.backend.control import while_loop
from nhfs_jax.least_squares import descent
from nhfs_jax.least_squares.derivative import run_on_groups
from nhfs_jax.least_squares.terms import Terms
from nhfs_jax.verbs.request import Request
from nhfs_jax.verbs.searching import Estimate, Options
from nhfs_jax.verbs.task import Task

TIME = np.arange(128) / 128


def tones(rng, cycles, amplitude=1.0, noise=0.01, added=0.0, mask=None):
    phases = 1 + np.arange(len(cycles))
    values = (amplitude * np.cos(2 * np.pi * np.outer(TIME, cycles) + phases)).sum(axis=1)
    return nhfs.Samples(values + added + rng.normal(0, noise, len(TIME)), TIME[1], mask)


@dataclasses.dataclass(frozen=True)
class Part:
    domain: object
    function: object
    channels: int = 1

    def __call__(self, *arrays):
        fixed, state = Estimate(self.domain, 1, 8, True).start(*arrays)
        return self.function(fixed.criterion, state)


def on(data, function):
    """`function(criterion, first state)`, whose arrays come back without their lane."""
    task = Task.of(Request(), data)
    options = Options(None, np.array(0, np.int32), np.array(8, np.int32), np.array(False))
    part = Part(task.model.domain, function)
    return jax.device_get(run_on_groups(part, *task.arrays, options, None))


def terms_at(criterion, places):
    """Hyperbolic where a place is negative."""
    domain, places = criterion.group.domain, jnp.array(places, float)[:, None]
    found = Terms.free_ones(domain, abs(places), places < 0, places != 0)
    return Terms.none(domain, 0, places).joined(found).resized(13)


def descended(criterion, places, limits=descent.Limits(50)):  # noqa: B008
    group = criterion.group

    def go_on(going):
        return descent.go_on(group, going, going.stage(group.domain)[0], 1, lambda _: limits, True)[
            0
        ]

    start = descent.Descent.start(group, terms_at(criterion, places))
    return while_loop(lambda going: going.running[0], go_on, start)


def places_of(terms):
    return np.sort(np.asarray(terms.place)[terms.used])
