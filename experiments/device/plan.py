"""The parts of the check."""

import itertools
from typing import NamedTuple

READY = "ready"
FEW, MANY = 4096, 2**20
_MAIN = ("estimate, spread", "estimate, cluster"), ("reconstruct",)  # each one program
_FURTHER = (
    *("a study", "estimate, damped", "estimate, a series", "a gradient", "refine"),
    *("harmonics", "refine_model", "covariance", "a sweep"),
)
_QUICK = {"estimate, spread": 128, "reconstruct": 512}  # signals; the fewer need no pool


class Part(NamedTuple):
    works: tuple[str, ...] = ()  # with none, it describes the machine
    precision: str = "float32"
    layout: str = "default"  # or "fused" or "plain", or "cpu" for this machine's CPU
    signals: int = FEW
    timed: bool = False

    @property
    def environment(self) -> dict[str, str]:
        asked = {"fused": "fused", "plain": "accelerator"}.get(self.layout, "")
        # Each process would otherwise take three quarters of a GPU's memory.
        settings = {"NHFS_JAX_LAYOUT": asked, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
        return settings | ({"JAX_PLATFORMS": "cpu"} if self.layout == "cpu" else {})


def parts_for(platform: str, quick: bool) -> list[Part]:
    """The slowest to compile come first."""
    layouts = ("plain", "cpu") if platform == "tpu" else ("fused", "plain", "cpu")
    if quick:
        return [Part((x,), "float32", y, n, True) for y in layouts for x, n in _QUICK.items()]
    precisions = ("float32",) if platform == "tpu" else ("float32", "float64")
    sizes = (FEW,) if platform == "cpu" else (FEW, MANY)  # NumPy stands in for the kernels there
    main = itertools.product(layouts, _MAIN, precisions, sizes)
    parts = [Part(works, precision, layout, size, True) for layout, works, precision, size in main]
    further = [*itertools.product(_FURTHER, precisions)]
    further += [("the paper's examples", x) for x in precisions if x == "float64"]
    for layout in ("cpu",) if platform == "cpu" else ("default", "cpu"):
        parts += [Part((work,), precision, layout) for work, precision in further]
    return sorted(parts, key=lambda part: part.layout == "cpu")
