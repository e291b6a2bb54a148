"""The functions behind methods such as `Fit.table`, which live in folders that import their class.

The package's top attaches them, so that imports run one way.
"""

from collections.abc import Callable
from typing import Any

ATTACHED: dict[str, Callable[..., Any]] = {}
