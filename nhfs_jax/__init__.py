"""Recover sums of cosines from Fourier coefficients or samples, thousands at a time."""

import functools
import importlib
from typing import TYPE_CHECKING, Any

from .conveniences import ATTACHED

__version__ = "0.3.0"

# Each public name and its module. They load on first use, so the command's help needs no JAX.
_HOMES = {
    "Coefficients": "model.data",
    "Samples": "model.data",
    "Series": "model.series",
    "Kind": "model.signal",
    "Signal": "model.signal",
    "Fit": "model.fit",
    "Status": "model.fit",
    "Doubt": "model.doubts",
    "reconstruct": "verbs.reconstruct",
    "refine": "verbs.refine",
    "estimate": "verbs.estimate",
    "estimate_along": "labelled.along",
    "StandardErrors": "model.errors",
    "standard_errors": "verbs.standard_errors",
    "without_outliers": "verbs.without_outliers",
    "Covariance": "model.covariance",
    "covariance": "verbs.covariance",
    "ModelFit": "model.model_fit",
    "refine_model": "verbs.refine_model",
    "harmonics": "verbs.harmonics",
    "levenberg_marquardt": "numerics.levenberg_marquardt",
    "monte_carlo": "study.engine",
    "Study": "study.result",
    "sweep": "sweeps.engine",
    "Sweep": "sweeps.result",
    "plot": "plots.library",
}
__all__ = [*_HOMES, "reference"]

if TYPE_CHECKING:
    from . import reference as reference
    from .labelled.along import estimate_along as estimate_along
    from .model.covariance import Covariance as Covariance
    from .model.data import Coefficients as Coefficients
    from .model.data import Samples as Samples
    from .model.doubts import Doubt as Doubt
    from .model.errors import StandardErrors as StandardErrors
    from .model.fit import Fit as Fit
    from .model.fit import Status as Status
    from .model.model_fit import ModelFit as ModelFit
    from .model.series import Series as Series
    from .model.signal import Kind as Kind
    from .model.signal import Signal as Signal
    from .numerics.levenberg_marquardt import levenberg_marquardt as levenberg_marquardt
    from .plots.library import plot as plot
    from .study.engine import monte_carlo as monte_carlo
    from .study.result import Study as Study
    from .sweeps.engine import sweep as sweep
    from .sweeps.result import Sweep as Sweep
    from .verbs.covariance import covariance as covariance
    from .verbs.estimate import estimate as estimate
    from .verbs.harmonics import harmonics as harmonics
    from .verbs.reconstruct import reconstruct as reconstruct
    from .verbs.refine import refine as refine
    from .verbs.refine_model import refine_model as refine_model
    from .verbs.standard_errors import standard_errors as standard_errors
    from .verbs.without_outliers import without_outliers as without_outliers


def _call(module: str, name: str, *arguments: Any) -> Any:
    return getattr(importlib.import_module(f".{module}", __name__), name)(*arguments)


ATTACHED["Fit.table"] = functools.partial(_call, "report.columns", "columns_of")
ATTACHED["Fit.__str__"] = functools.partial(_call, "report.printing", "printed")
ATTACHED["Study.plot"] = functools.partial(_call, "plots.library", "plot_study")
ATTACHED["Sweep.plot"] = functools.partial(_call, "plots.library", "plot_sweep")


def __getattr__(name: str) -> Any:
    if name == "reference":
        return importlib.import_module(".reference", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
