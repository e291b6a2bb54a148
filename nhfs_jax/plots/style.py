"""The look of every figure, and its file. Only a call of these loads matplotlib."""

import contextlib
import importlib.util
import io
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = {
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "lines.linewidth": 1,
    "axes.formatter.limits": (-3, 6),
    "axes.formatter.useoffset": False,
    "agg.path.chunksize": 10_000,
}


def require_matplotlib() -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError("a plot needs matplotlib; run: pip install matplotlib")


@contextlib.contextmanager
def own_style() -> Iterator[None]:
    """Ours, since the user's own style may send names through TeX."""
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def as_bytes(figure: "Figure", file_format: str, dpi: int) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=file_format, dpi=dpi)
    return content.getvalue()
