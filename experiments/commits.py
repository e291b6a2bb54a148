"""The package as it was at another commit, to time beside the present one."""

import importlib
import pathlib
import subprocess
import sys
import tempfile
from types import ModuleType

_NAME = "nhfs_jax_then"
_FOLDER = tempfile.TemporaryDirectory()


def _git(*words: str) -> str:
    return subprocess.check_output(["git", *words], cwd=pathlib.Path(__file__).parents[1]).decode()


def package_at(commit: str) -> ModuleType:
    """It gets another name, so that both can be imported."""
    for path in _git("ls-tree", "-r", "--name-only", commit, "nhfs_jax").splitlines():
        copy = pathlib.Path(_FOLDER.name, path.replace("nhfs_jax", _NAME, 1))
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_text(_git("show", f"{commit}:{path}").replace("nhfs_jax", _NAME), "utf-8")
    sys.path.append(_FOLDER.name)
    return importlib.import_module(_NAME)
