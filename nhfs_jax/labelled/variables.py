"""A fit as the variables of a dataset, and their attributes."""

import enum
from typing import Any

import numpy as np

from ..model.doubts import Doubt
from ..model.fit import Status
from ..model.signal import Kind
from ..model.weights import is_hyperbolic

Variables = dict[str, np.ndarray]

_PARAMETERS = "frequency", "amplitude", "phase", "decay"
_NAMES = {
    "kind": "function of the term",
    "frequency": "frequency",
    "amplitude": "amplitude at the time origin",
    "phase": "phase at the time origin",
    "decay": "rate of decay",
    "offset": "constant",
    "offset_imag": "imaginary part of the constant",
    "num_terms": "number of terms",
    "status": "how the fit ended",
    "residual": "root mean square misfit",
    "doubts": "why the fit is not OK",
}


def blank(batch: tuple[int, ...], slots: int, dtype: np.dtype, has_errors: bool) -> Variables:
    """Those of signals with no data, in the order of `Fit.table`."""
    nan, zero = np.finfo(dtype).dtype.type(np.nan), np.int32(0)
    fills: dict[str, Any] = dict.fromkeys(_NAMES, nan) | {"kind": zero, "num_terms": zero}
    fills |= {"status": np.int32(Status.INVALID_INPUT), "doubts": np.int32(Doubt.INVALID_INPUT)}
    if dtype.kind != "c":
        del fills["offset_imag"]
    if has_errors:
        fills |= {f"{name}_error": nan for name in (*_PARAMETERS, "offset")}
    return {x: np.full(batch + (slots,) * is_of_terms(x), fill) for x, fill in fills.items()}


def is_of_terms(name: str) -> bool:
    return name.removesuffix("_error") in ("kind", *_PARAMETERS)


def variables_of(fit: Any, errors: Any, start: float) -> Variables:
    """From a fit on the host, whose data begin at `start` after the origin."""
    signal = fit.signal
    found = {name: np.asarray(getattr(signal, name)) for name in _PARAMETERS}
    found |= {x: np.array(getattr(fit, x)) for x in ("num_terms", "status", "residual", "doubts")}
    if start:
        _refer_to_origin(found, signal.kind, start)
    offset = np.where(fit.status == Status.INVALID_INPUT, np.nan * signal.offset, signal.offset)
    found |= {"offset": offset.real} | ({"offset_imag": offset.imag} if signal.is_complex else {})
    if errors is not None:
        found |= {f"{x}_error": np.asarray(getattr(errors, x)) for x in (*_PARAMETERS, "offset")}
    is_empty = signal.kind == Kind.EMPTY
    found = {x: np.where(is_empty, np.nan, y) if is_of_terms(x) else y for x, y in found.items()}
    return found | {"kind": signal.kind}


def _refer_to_origin(found: Variables, kind: Any, start: float) -> None:
    """In float64, so that the rounded frequency still gives the fit at the times of the data."""
    frequency, amplitude, phase, decay = (found[x].astype(float) for x in _PARAMETERS)
    cycles = frequency * start
    turned = (phase - 2 * np.pi * (cycles % 1)) % (2 * np.pi)
    found["phase"] = np.where(is_hyperbolic(kind), phase - 2 * np.pi * cycles, turned)
    # The limit that a `Series` has for its envelopes.
    is_far = np.abs(decay * start) > np.log(np.finfo(found["decay"].dtype).max) / 4
    found["amplitude"] = np.where(
        is_far, np.nan, amplitude * np.exp(np.where(is_far, 0, decay * start))
    )
    found["doubts"][is_far.any(axis=-1)] = Doubt.FAR_ORIGIN
    found["status"][is_far.any(axis=-1)] = Status.INCOMPLETE


def attributes_of(name: str, rate_unit: str, unit: str | None) -> dict[str, Any]:
    """`unit` is that of the values, if they state one."""
    own = name.removesuffix("_error")
    long_name = _NAMES[own] if own == name else f"standard error of the {_NAMES[own]}"
    if flags := {"kind": Kind, "status": Status, "doubts": Doubt}.get(own):
        codes = "flag_masks" if issubclass(flags, enum.Flag) else "flag_values"
        members: list[Any] = list(flags)
        meanings = " ".join(x.name for x in members)
        return {
            "long_name": long_name,
            codes: np.array(members, np.int32),
            "flag_meanings": meanings.lower() if flags is Kind else meanings,
        }
    decay_unit = "1/s" if rate_unit == "Hz" else rate_unit
    units = {"frequency": rate_unit, "decay": decay_unit, "phase": "rad", "num_terms": "1"}
    unit = units.get(own, unit)
    return {"long_name": long_name} | ({"units": unit} if unit else {})
