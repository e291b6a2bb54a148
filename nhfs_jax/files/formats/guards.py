"""Whatever goes wrong in a library that reads a format becomes an `InputError`."""

import contextlib
import importlib
import warnings
from collections.abc import Iterator
from types import ModuleType

from nhfs_jax.files.errors import InputError, quoted


def damaged(what: str, cause: str) -> InputError:
    return InputError(f"the {what} is cut off or damaged ({cause}); copy or save it again")


@contextlib.contextmanager
def refusing_damage(what: str) -> Iterator[None]:
    """No library says what it raises on a damaged file, and each warns of harmless quirks."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise damaged(what, quoted(str(error) or type(error).__name__)) from error


def import_extra(package: str, extra: str, what: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise InputError(
            f"reading {what} needs {package}, from the extra nhfs-jax[{extra}]; run: "
            f"pip install {package}"
        ) from error
