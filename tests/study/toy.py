"""A study with a solver that compiles at once; as a script, it runs it in another process."""

import argparse
import functools
import os
import signal

import jax
import jax.numpy as jnp
import numpy as np

import nhfs_jax as nhfs

TIMES = 0.01 * np.arange(64)
TRUTH = np.array([[1.0, 0.5], [7.3, 19.1], [0.0, 2.0]])  # amplitudes, frequencies, phases
ANGLES = 2 * np.pi * TIMES[:, None] * TRUTH[1] + TRUTH[2]
CLEAN = np.cos(ANGLES) @ TRUTH[0]
SINES = -TRUTH[0] * np.sin(ANGLES)
JACOBIAN = np.hstack([np.cos(ANGLES), 2 * np.pi * TIMES[:, None] * SINES, SINES, np.ones((64, 1))])
INVERSE = np.linalg.pinv(JACOBIAN)[:6]


def as_fit(amplitude, frequency, phase, kind=None, status=0):
    found = nhfs.Signal(amplitude, frequency, phase, kind)
    count = jnp.sum(found.kind != 0, axis=-1)
    return nhfs.Fit(found, count, jnp.broadcast_to(status, count.shape), jnp.zeros(count.shape))


def linear(data, gain=3.0):
    """One Gauss-Newton step from the truth: unbiased, with `gain` times the bound for its error.

    With the default it misses now and then.
    """
    return _stepped(data.values, gain)


@jax.jit
def _stepped(values, gain):
    dtype = values.dtype
    step = (values - CLEAN.astype(dtype)[None]) @ INVERSE.T.astype(dtype)
    found = TRUTH.astype(dtype)[None] + gain * step.reshape(-1, 3, 2)
    return as_fit(found[:, 0], found[:, 1], found[:, 2] % (2 * np.pi))


def run(dtype=np.float64, **changes):
    arguments = {
        "key": jax.random.key(0),
        "signal": nhfs.Signal(*TRUTH.astype(dtype)),
        "data": nhfs.Samples(CLEAN.astype(dtype), 0.01),
        "noise": [0.01, 0.1],
        "trials": 501,
        "solver": linear,
    }
    return nhfs.monte_carlo(**arguments | changes)


def on_host(data):
    """`linear` in a form that JAX cannot trace."""
    return linear(data.with_values(np.asarray(data.values)))


def empty():
    return nhfs.Samples(np.zeros(64), 0.01)


def pair(key, gap):
    return nhfs.Signal(1.0, [10.0, 10.0 + gap], jax.random.uniform(key, (2,)) + np.pi / 2)


def silent(key, gap):
    return nhfs.Signal(0.0, [10.0, 10.0 + gap], 0.0)


def offset_by_noise(data, gain=1.0):
    """It guesses, and is off by the first sample."""
    return as_fit(1.0, np.array([[10.0, 13.0]]) + gain * data.values[:, :1], 0.0)


def _poor(data):
    return offset_by_noise(data.with_values(data.values + 0.9), 0.3)


def swept(**changes):
    arguments = {
        "key": jax.random.key(0),
        "truth": pair,
        "data": empty(),
        "grid": {"gap": [1.0, 3.0], "noise": [0.01, 0.1, 1.0]},
        "trials": 40,
        "solvers": {"good": offset_by_noise, "poor": _poor},
        "scores": lambda fit, truth: {
            "root": jnp.sqrt(fit.signal.frequency[0] - truth.frequency[0])
        },
        "keep": 40,
    }
    return nhfs.sweep(**arguments | changes)


def assert_same_sweep(one, other):
    assert (one.done, one.solvers, one.is_boolean) == (other.done, other.solvers, other.is_boolean)
    parts = [(x.grid, x.sums, x.kept, x.fits, x.truths) for x in (one, other)]
    jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-9, atol=1e-13), *parts)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("out")
    parser.add_argument("--devices", type=int, default=1)
    parser.add_argument("--port", type=int)
    parser.add_argument("--process", type=int, default=0)
    parser.add_argument("--checkpoint")
    parser.add_argument("--signal", help="sent to this process after three batches")
    parser.add_argument("--host-too", action="store_true")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", args.devices)
    if args.port:
        join(args.port, args.process)
    assert jax.device_count() == args.devices * (2 if args.port else 1)
    reports = []

    def progress(study):
        reports.append(study)
        if args.signal and len(reports) == 4:
            os.kill(os.getpid(), signal.Signals[args.signal])

    study = functools.partial(run, batch_size=50, checkpoint=args.checkpoint, progress=progress)
    try:
        result = study()
    except KeyboardInterrupt:
        print("interrupted at", reports[-1].completed.sum())
        result = study()
    result.save(args.out)
    swept(batch_size=44, keep=30, checkpoint=f"{args.checkpoint}.sweep").save(f"{args.out}.sweep")
    if args.host_too:
        run(solver=on_host).save(f"{args.out}.host")


def join(port, process):
    # Gloo would listen at whatever address the machine's name has.
    factory = jax._src.lib.xla_client._xla
    factory.make_gloo_tcp_collectives = functools.partial(
        factory.make_gloo_tcp_collectives, hostname="127.0.0.1"
    )
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address,
        2,
        process,
        cluster_detection_method="deactivate",
        coordinator_bind_address=address,
    )


if __name__ == "__main__":
    main()
