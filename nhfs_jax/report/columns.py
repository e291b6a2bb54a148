"""A fit as named columns, with a row for each term."""

from typing import Any

import numpy as np

from nhfs_jax.model.doubts import Doubt
from nhfs_jax.model.fit import Fit, Status
from nhfs_jax.model.signal import Kind
from nhfs_jax.report.result import filled_slots, on_host

_PARAMETERS = ("frequency", "amplitude", "phase", "decay")


def columns_of(fit: Fit, errors: Any) -> dict[str, np.ndarray]:
    host, batch = on_host(fit), fit.batch_shape
    signal, filled = host.signal, filled_slots(host.signal.kind, host.num_terms)
    counts = np.ravel(filled.sum(axis=-1, dtype=host.num_terms.dtype))
    if errors is not None and errors.amplitude.shape != signal.amplitude.shape:
        raise ValueError(
            f"errors has the shape {errors.amplitude.shape}, but the fit's terms have "
            f"{signal.amplitude.shape}: pass standard_errors(fit.signal, data)"
        )
    rows = np.maximum(counts, 1)
    owner = np.repeat(np.arange(counts.size), rows)
    slot, is_term = np.zeros_like(owner), counts[owner] > 0
    slot[is_term] = np.nonzero(filled)[-1]

    def of_signal(leaf: Any) -> np.ndarray:
        return np.asarray(leaf).ravel()[owner]

    def of_term(leaf: Any, absent: Any = np.nan) -> np.ndarray:
        slots = np.asarray(leaf).reshape(counts.size, signal.amplitude.shape[-1])
        column = np.full(owner.size, absent, slots.dtype)
        column[is_term] = slots[owner[is_term], slot[is_term]]
        return column

    status = of_signal(host.status)
    offset = of_signal(signal.offset)
    offset[status == Status.INVALID_INPUT] *= np.nan
    columns = {
        "signal": owner,
        "term": np.where(is_term, slot + 1, 0),
        "kind": _named(of_term(signal.kind, Kind.EMPTY), lambda x: Kind(x).name.lower()),
        **{name: of_term(getattr(signal, name)) for name in _PARAMETERS},
        "offset": offset.real,
        **({"offset_imag": offset.imag} if signal.is_complex else {}),
        "num_terms": counts[owner],
        "status": _named(status, lambda x: Status(x).name),
        "residual": of_signal(host.residual),
        "doubts": _named(of_signal(host.doubts), lambda x: " ".join(str(d.name) for d in Doubt(x))),
    }
    if len(batch) > 1:
        columns |= {f"axis_{k}": x for k, x in enumerate(np.unravel_index(owner, batch))}
    if errors is not None:
        columns |= {f"{name}_error": of_term(getattr(errors, name)) for name in _PARAMETERS}
        columns["offset_error"] = of_signal(errors.offset)
    return columns


def _named(codes: np.ndarray, name: Any) -> np.ndarray:
    distinct, places = np.unique(codes, return_inverse=True)
    return np.array([name(code) for code in distinct.tolist()], str)[places]
