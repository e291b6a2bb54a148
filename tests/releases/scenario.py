"""What a user of a release ran. As a script, it writes that release's files into a folder.

Run it once for each release, with that release installed, and never write the files again.
"""

import contextlib
import functools
import importlib
import inspect
import json
import pathlib
import re
import subprocess
import sys
import tempfile

import jax
import numpy as np

import nhfs_jax as nhfs
from nhfs_jax import files
from nhfs_jax.study import noise

TIMES = 0.01 * np.arange(128)
CLEAN = np.cos(2 * np.pi * 7.3 * TIMES + 0.4) + 0.5 * np.cos(2 * np.pi * 19.1 * TIMES + 2)
DOCUMENTED = {
    "nhfs_jax": nhfs.__all__,
    "nhfs_jax.reference": nhfs.reference.__all__,
    "nhfs_jax.files": files.__all__,
    "nhfs_jax.study.noise": ["gaussian", "laplace", "uniform"],
}
STUDIES = {
    "default": {},
    "verb": {"solver": functools.partial(nhfs.estimate, max_terms=8, num_terms=None)},
    "laplace": {"noise_fn": noise.laplace},
    "own_solver": {"solver": lambda data: nhfs.estimate(data)},
}


def study(name, **changes):
    signal = nhfs.Signal([1.0, 0.5], [7.3, 19.1], [0.4, 2.0])
    arguments = jax.random.key(7), signal, nhfs.Samples(CLEAN, 0.01), [0.01, 0.1], 100
    return nhfs.monte_carlo(*arguments, batch_size=50, **STUDIES[name] | changes)


def write_recording(path):
    t = 0.01 * np.arange(168)
    x = 3 + 2 * np.cos(2 * np.pi * 7.3 * t + 1) + 0.5 * np.cos(2 * np.pi * 21 * t + 4)
    x += np.random.RandomState(0).normal(0, 0.01, t.size)  # this generator's stream is frozen
    np.savetxt(path, np.c_[5 + t, x], "%.6f", ",", header="t (s),x", comments="")


def parameters(function):
    """The name, kind and default of each parameter."""
    found = inspect.signature(function).parameters.values()
    return [[x.name, x.kind.name, None if x.default is x.empty else repr(x.default)] for x in found]


def flags_in(usage):
    return set(re.findall(r"(?m)(?:^  |, )(--[\w-]+)", usage))


def interface():
    """Every documented name and its members, with the parameters of those that are called."""

    def describe(thing):
        is_function = inspect.isfunction(thing) or inspect.ismethod(thing)
        is_class = inspect.isclass(thing) and not issubclass(thing, int | Exception)
        return parameters(thing) if is_function or is_class else None

    found = {}
    for module, names in DOCUMENTED.items():
        for name in names:
            thing = getattr(importlib.import_module(module), name)
            found[f"{module}:{name}"] = describe(thing)
            if inspect.isclass(thing):
                for member in set(dir(thing)) - set(dir(int)) - set(dir(tuple)):
                    if not member.startswith("_"):
                        found[f"{module}:{name}.{member}"] = describe(getattr(thing, member))
    return dict(sorted(found.items()))


def command(*words):
    run = [sys.executable, "-m", "nhfs_jax.cli", *map(str, words)]
    return subprocess.run(run, check=True, capture_output=True, text=True).stdout


def main(folder):
    jax.config.update("jax_enable_x64", True)

    def stop_halfway(so_far):
        if so_far.completed.sum() >= 100:
            raise KeyboardInterrupt

    for name in STUDIES:
        study(name).save(folder / f"study_{name}.json")
        with contextlib.suppress(KeyboardInterrupt):
            study(name, checkpoint=folder / f"checkpoint_{name}.json", progress=stop_halfway)
    study("default").to_csv(folder / "study_default.csv")

    with tempfile.TemporaryDirectory() as scratch:
        write_recording(recording := pathlib.Path(scratch) / "recording.csv")
        for ending in ("json", "csv"):
            command("fit", recording, "--out", folder / f"fit.{ending}")
    flags = {name: sorted(flags_in(command(name, "--help"))) for name in ("fit", "demo", "study")}
    for name, content in {"flags": flags, "interface": interface()}.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(x)}" for key, x in content.items())
        (folder / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main(pathlib.Path(sys.argv[1]).resolve())
