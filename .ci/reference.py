"""Write docs/reference.md from the docstrings. A test fails if the page is out of date."""

import ast
import dataclasses
import enum
import importlib
import inspect
import pathlib
import re
import textwrap
from collections.abc import Iterator
from typing import Any

PAGE = pathlib.Path(__file__).parent.parent / "docs" / "reference.md"
MODULES = "nhfs_jax", "nhfs_jax.study.noise", "nhfs_jax.files", "nhfs_jax.reference"
_SECTION = re.compile(r"^([A-Z]\w+):\n((?:(?: {4}.*)?\n)+)", re.MULTILINE)
_OPERATORS = "__call__", "__getitem__"
_INTERNAL = "unchecked", "replacing", "default_cycles"  # for the package's own modules


def markdown(docstring: str | None) -> str:
    """With each section, such as "Args:", as a list, and each example as a block."""

    def section(match: re.Match[str]) -> str:
        body = textwrap.dedent(match[2]).strip()
        if body.startswith(">>>"):
            return f"```pycon\n{body}\n```\n\n"
        items = re.sub(r"^(\*?\w[\w, ]*):", r"- `\1`:", body.replace("\n    ", " "), flags=re.M)
        return f"{match[1].replace('Args', 'Arguments')}:\n\n{items}\n\n"

    return _SECTION.sub(section, inspect.cleandoc(docstring or "") + "\n").strip()


def definition(member: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(member))).body[0]


def call(function: Any) -> str:
    """Its arguments and their defaults, as the source spells them."""
    arguments = definition(inspect.unwrap(function)).args
    arguments.args = [x for x in arguments.args if x.arg not in ("self", "cls")]
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = None
    return f"({ast.unparse(arguments)})"


def fields(home: type) -> Iterator[tuple[str, str]]:
    """Each annotated attribute, with its shape and the string that follows it."""
    body = definition(home).body
    for node, after in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.AnnAssign):
            shape = re.search(r"'(.*)'", ast.unparse(node.annotation))
            text = after.value.value if isinstance(after, ast.Expr) else ""
            shaped = f"Shaped `({', '.join(shape[1].split())})`. " if shape else ""
            yield node.target.id, shaped + inspect.cleandoc(text)


def is_public(name: str) -> bool:
    return name in _OPERATORS or not (name.startswith("_") or name in _INTERNAL)


def inherited_doc(cls: type, name: str) -> str | None:
    own = (getattr(home, name) for home in cls.__mro__ if name in vars(home))
    return next((x.__doc__ for x in own if x is not None and x.__doc__), None)


def members(cls: type) -> Iterator[tuple[str, str]]:
    """Fields, and those properties and methods that have a docstring."""
    if issubclass(cls, enum.Enum):
        yield from ((member.name, getattr(member, "message", "")) for member in cls)
    homes = [x for x in cls.__mro__ if x.__module__.startswith("nhfs_jax")]
    has_list = "Attributes:" in (cls.__doc__ or "")
    found = {} if has_list else {name: text for name, text in fields(cls) if is_public(name)}
    for name in dict.fromkeys(name for home in homes for name in vars(home)):
        member = inspect.getattr_static(cls, name)
        function = getattr(member, "fget", getattr(member, "__func__", None))
        function = function or getattr(member, "func", member)
        if is_public(name) and inspect.isfunction(function) and (text := inherited_doc(cls, name)):
            is_method = function is member or isinstance(member, classmethod | staticmethod)
            found[name + (call(function) if is_method else "")] = text
    yield from found.items()


def entry(name: str, value: Any) -> Iterator[str]:
    if inspect.isclass(value):
        is_written = "__init__" in vars(value) and not dataclasses.is_dataclass(value)
        yield f"### `{name}{call(value.__init__) if is_written else ''}`"
        yield markdown(ast.get_docstring(definition(value)))
        items = [
            f"- `{member}`{': ' * bool(text)}{textwrap.indent(markdown(text), '  ').strip()}"
            for member, text in members(value)
        ]
        yield from ["Members:", "\n".join(items)] if items else []
    elif inspect.ismodule(value):
        yield f"### `{name}`"
        yield markdown(value.__doc__)
    else:
        yield f"### `{name}{call(value)}`"
        yield markdown(value.__doc__)


def page() -> str:
    parts = ["# Reference", "Every public name. `make reference` writes this from the docstrings."]
    for module in map(importlib.import_module, MODULES):
        parts += [f"## `{module.__name__}`", markdown(module.__doc__)]
        values = {name: getattr(module, name) for name in module.__all__}
        constants = [x for x in values if not callable(values[x]) and x.isupper()]
        parts += [f"Constants: {', '.join(f'`{x}`' for x in constants)}."] * bool(constants)
        for name, value in values.items():
            if name not in constants and getattr(value, "__name__", None) not in MODULES:
                parts += entry(name, value)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
