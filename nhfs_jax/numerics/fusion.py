"""Compile a loop over one small problem into a single CPU kernel.

XLA runs a loop's operations one by one, and for a single lane that costs several times as much as
the arithmetic. It already compiles tiny loops whole; the attribute set here asks the same for ours.
XLA cannot do that for an FFT, or for an array large enough to share among threads or to hand to a
library, and the attribute is not a public promise. So it is used only where it has been checked.
"""

from collections.abc import Callable
from typing import Any

import jax
import jaxlib
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

_CHECKED = jaxlib.__version__.startswith("0.10.")
_MAX_ROWS, _MAX_COLUMNS = 256, 21


def as_one_kernel(function: Callable[[], Any], rows: int, columns: int, lanes: int) -> Any:
    """`function()`, which works on a matrix of this size in each lane, and uses no FFT."""
    if not (_CHECKED and lanes == 1 and rows <= _MAX_ROWS and columns <= _MAX_COLUMNS):
        return function()
    called = jax.jit(function)

    def marked() -> Any:
        # An attribute on a result lands on the call that made it.
        return jax.tree.map(
            lambda x: set_xla_metadata(x, xla_cpu_small_call="true", inlineable="false"), called()
        )

    return lax.platform_dependent(cpu=marked, default=called)
