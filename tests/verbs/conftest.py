"""A check of each array against the shape that annotates it. Types are left to mypy.

jaxtyping's own import hook cannot serve: it has no way to exempt the calls of `is_exempt`.
"""

import functools
import importlib
import inspect
import pkgutil
import sys
import typing

import jax
import jaxtyping
import numpy as np
import pytest

import nhfs_jax

FOLDERS = "backend", "numerics", "domains", "model", "rational", "least_squares", "search"
FOLDERS += "checks", "verbs"
MODULES = [
    importlib.import_module(f"nhfs_jax.{folder}.{found.name}")
    for folder in FOLDERS
    for found in pkgutil.iter_modules([f"{nhfs_jax.__path__[0]}/{folder}"])
]


def shapes_in(hint):
    if isinstance(hint, type) and issubclass(hint, jaxtyping.AbstractArray):
        return [hint]
    return [shape for part in typing.get_args(hint) for shape in shapes_in(part)]


def is_exempt(caller):
    """JAX rebuilds records with their axes in any order, and a rule's integers pass as floats."""
    in_jax = caller.f_globals.get("__name__", "").startswith("jax.")
    return in_jax or caller.f_code.co_name == "_with_counts_as"


class Checker:
    def __init__(self):
        self.places, self.faults = set(), set()

    def check(self, value, hint, place):
        if typing.get_origin(hint) is tuple and isinstance(value, tuple):
            for part, own in zip(value, typing.get_args(hint), strict=False):
                self.check(part, own, place)
        elif isinstance(value, jax.Array | np.ndarray) and (shapes := shapes_in(hint)):
            self.places.add(place)
            if not any(isinstance(value, shape) for shape in shapes):
                self.faults.add(f"{place}: {value.dtype}{value.shape} is not {shapes[0].__name__}")

    def wrapped(self, function, name, hints):
        """The name of an axis means one length throughout a call."""
        signature = inspect.signature(function)

        @functools.wraps(function)
        def checked(*args, **kwargs):
            if is_exempt(sys._getframe(1)):
                return function(*args, **kwargs)
            with jaxtyping.jaxtyped("context"):
                for key, value in signature.bind(*args, **kwargs).arguments.items():
                    self.check(value, hints.get(key), f"{name}({key})")
                result = function(*args, **kwargs)
                self.check(result, hints.get("return"), f"{name}()")
            return result

        return checked

    def install(self, monkeypatch):
        """In every function and method with such an annotation, and every record's constructor."""
        for module in MODULES:
            classes = [x for x in vars(module).values() if inspect.isclass(x)]
            for home in (module, *(x for x in classes if x.__module__ == module.__name__)):
                for name, member in list(vars(home).items()):
                    kind = type(member) if isinstance(member, property | staticmethod) else None
                    function = getattr(member, "fget", getattr(member, "__func__", member))
                    if not inspect.isfunction(function):
                        continue
                    hints = inspect.get_annotations(home if name == "__new__" else function)
                    if any(map(shapes_in, hints.values())):
                        checked = self.wrapped(function, function.__qualname__, hints)
                        monkeypatch.setattr(home, name, kind(checked) if kind else checked)


@pytest.fixture
def shapes(monkeypatch):
    checker = Checker()
    checker.install(monkeypatch)
    return checker
