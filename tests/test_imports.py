"""Folders import one way, inside functions and for annotations too."""

import ast
import graphlib
import importlib.util
import pathlib
import re

import nhfs_jax

PACKAGE = pathlib.Path(nhfs_jax.__file__).parent
PAGE = pathlib.Path(__file__).parents[1] / "docs" / "architecture.md"
ORDER = ["conveniences", *re.findall(r"^\| `(\w+)/`", PAGE.read_text("utf-8"), re.MULTILINE)]
FILES = {
    ".".join(x.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): x
    for x in PACKAGE.rglob("*.py")
}


def imported_by(text, package):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (x.name for x in node.names if x.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{home}.{x.name}" for x in node.names)
            yield from (x if x in FILES else home for x in names if home in FILES)


IMPORTS = {
    name: set(
        imported_by(path.read_text("utf-8"), ".".join(path.parent.parts[len(PACKAGE.parts) - 1 :]))
    )
    for name, path in FILES.items()
    if name != "nhfs_jax"
}


def folder(module):
    """The package's top offers all of the library, so only the command may use it."""
    return [*module.split("."), "cli"][1]


def test_an_import_is_seen_wherever_it_stands():
    text = "if TYPE_CHECKING:\n from ..verbs import refine\ndef f():\n import os, nhfs_jax.report"
    assert set(imported_by(text, "nhfs_jax.model")) == {"nhfs_jax.verbs.refine", "nhfs_jax.report"}


def test_a_folder_imports_only_from_those_above_it_in_the_docs():
    assert set(map(folder, IMPORTS)) == set(ORDER)
    pairs = [(module, x) for module, others in IMPORTS.items() for x in others]
    assert not [(a, b) for a, b in pairs if ORDER.index(folder(b)) > ORDER.index(folder(a))]


def test_the_readers_and_the_reference_stand_alone():
    for own in "files", "reference":
        used = {folder(x) for module in IMPORTS if folder(module) == own for x in IMPORTS[module]}
        assert used == {own}


def test_no_modules_form_a_circle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) >= set(IMPORTS)
