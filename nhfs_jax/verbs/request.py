"""What is asked of a fit, whether by a verb's arguments, the command's flags or a study."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """Each field is the verbs' argument of that name, as it was given."""

    max_terms: Any = 8
    num_terms: Any = None
    noise: Any = None
    tol: Any = None
    damped: Any = False
    shared: Any = False
    offset: Any = True
    white: Any = True
    known: Any = None
    band: Any = None

    @staticmethod
    def behind(solver: Any) -> "Request":
        """As far as a `functools.partial` shows it."""
        given = solver.keywords if isinstance(solver, functools.partial) else {}
        return Request(**{name: x for name, x in given.items() if name in _NAMES})

    def keywords(self, verb: Callable[..., Any]) -> dict[str, Any]:
        """The fields that `verb` takes."""
        return {x: getattr(self, x) for x in inspect.signature(verb).parameters if x in _NAMES}


_NAMES = {field.name for field in dataclasses.fields(Request)}
