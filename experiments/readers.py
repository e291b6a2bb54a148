"""The readers beside those of another commit: on the tests' files, and on any that are named.

It lists each file that reads otherwise. Its exit status is 1 if the other commit read one of them.
"""

import argparse
import dataclasses
import gzip
import importlib
import os
import pathlib
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pytest

from experiments.commits import package_at
from nhfs_jax import files

TESTS = pathlib.Path(__file__).parents[1] / "tests" / "files"
# As Windows, spreadsheets and archives save a text.
FORMS: dict[str, Callable[[str], bytes]] = {
    "CRLF and a mark": lambda x: x.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda x: x.encode("utf-16"),
    "decimal commas": lambda x: x.translate(str.maketrans(",.", ";,")).encode(),
    "a title": lambda x: f"Exported data\n\n{x}\n\n".encode(),
    "gzip": lambda x: gzip.compress(x.encode()),
}
_LONGEST_IN_FORMS = 200_000


class Case(NamedTuple):
    name: str
    content: bytes
    reader: str = "read_samples"
    options: Any = None


def of_the_tests() -> list[Case]:
    """Each file that they read under the usual limits."""
    cases, usual = [], dict(vars(files.limits))

    def recording(reader: Callable[..., Any]) -> Callable[..., Any]:
        def read(source: Any, **options: Any) -> Any:
            path = pathlib.Path(source)
            if path.is_file() and path.stat().st_size < 2**22 and vars(files.limits) == usual:
                name = os.environ["PYTEST_CURRENT_TEST"]
                cases.append(Case(name, path.read_bytes(), reader.__name__, options))
            return reader(source, **options)

        return read

    with pytest.MonkeyPatch.context() as patch:
        for name in "read_samples", "read_coefficients":
            patch.setattr(files, name, recording(getattr(files, name)))
        pytest.main(["-q", str(TESTS)])
    return cases


def of_paths(paths: list[pathlib.Path]) -> Iterator[Case]:
    for path in (x for given in paths for x in [given, *sorted(given.rglob("*"))] if x.is_file()):
        case = Case(str(path), content := path.read_bytes(), options={"uneven": True})
        yield case
        if len(content) < _LONGEST_IN_FORMS and b"\0" not in content:
            text = content.decode(errors="replace").replace("\r", "")
            for name, form in FORMS.items():
                yield case._replace(name=f"{path}, with {name}", content=form(text))


def outcome(module: Any, case: Case, path: pathlib.Path) -> dict[str, Any]:
    try:
        return dataclasses.asdict(getattr(module, case.reader)(path, **case.options))
    except module.InputError as error:
        return {"refusal": str(error)}


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    if "refusal" in old or "refusal" in new:
        return (
            [] if old == new else [f"{old.get('refusal', 'read')} -> {new.get('refusal', 'read')}"]
        )
    found = []
    for name, value in old.items():
        if isinstance(value, np.ndarray):
            found += [] if np.array_equal(value, new[name], equal_nan=True) else [name]
        elif name == "notes":
            found += [f"new note: {x}" for x in new[name] if x not in value]
        elif value != new[name]:
            found.append(f"{name}: {value} -> {new[name]}")
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=pathlib.Path, help="files, or folders of them")
    parser.add_argument("--beside", metavar="COMMIT", default="3bc82e5")
    options = parser.parse_args()
    then = importlib.import_module(f"{package_at(options.beside).__name__}.files")
    cases, alike, changed = [*of_the_tests(), *of_paths(options.paths)], 0, 0
    with tempfile.TemporaryDirectory() as folder:
        for case in cases:
            (path := pathlib.Path(folder, "input")).write_bytes(case.content)
            old, new = (outcome(module, case, path) for module in (then, files))
            if found := differences(old, new):
                print(case.name, *found, sep="\n    ")
            alike, changed = alike + (not found), changed + bool(found and "refusal" not in old)
    print(f"{alike:,} of {len(cases):,} read alike; {changed:,} that were read have changed.")
    return int(changed > 0)


if __name__ == "__main__":
    sys.exit(main())
