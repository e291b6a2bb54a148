"""Columns that hold the error of each sample of a signal."""

import re

import numpy as np

from nhfs_jax.files.errors import InputError, counted
from nhfs_jax.files.table import Column, Table, split_unit

_WORD = r"(?:err(?:or)?s?|sig(?:ma)?|σ|unc(?:ert(?:ainty)?)?|std(?:err|dev)?|sd|rms_?err)"
_PATTERNS = rf"(.+?)_?{_WORD}", rf"{_WORD}_?(?:of_)?(.+)", r"[eus]_(.+)", r"(.+)_e", r"[dδΔ]_?(.+)"
_LEAST_POSITIVE = 0.9  # Of the values. A derivative `dx` or a controller's `error` has both signs.


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "_", split_unit(name)[0].casefold()).strip("_")


def errors_among(columns: list[Column]) -> dict[Column, Column]:
    """Each column that is named as the error of another, with that other."""
    by_name, owners = {_plain(column.name): column for column in columns}, {}
    for before, column in zip([None, *columns], columns, strict=False):
        name = _plain(column.name)
        stems = (match[1] for pattern in _PATTERNS if (match := re.fullmatch(pattern, name)))
        owner = next((by_name[stem] for stem in stems if stem in by_name), None)
        owner = before if re.fullmatch(_WORD, name) else owner
        if owner and not np.iscomplexobj(column.values):
            known = column.values[~np.isnan(column.values)]
            if np.count_nonzero(known > 0) >= _LEAST_POSITIVE * len(known):
                owners[column] = owner
    return owners


def sigma_for(
    table: Table, errors: list[Column], signals: list[Column], rows: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The errors in `rows`, shaped (signals, rows); NaN where a sample has none."""
    if len(errors) not in (1, len(signals)):
        raise InputError(
            f"--sigma names {len(errors)} columns for {counted(len(signals), 'signal')}; give it "
            "once, or once for each signal"
        )
    pairs = list(zip(errors * (len(signals) // len(errors)), signals, strict=True))
    for error, signal in pairs:
        error.require_usable()
        if error.calendar or np.iscomplexobj(error.values) or error in signals:
            raise InputError(f"{error} cannot hold the errors; choose another with --sigma")
        sigma, observed = error.values[rows], ~np.isnan(signal.values[rows])
        if (wrong := observed & ((sigma <= 0) | np.isinf(sigma))).any():
            k = int(np.argmax(wrong))
            raise InputError(
                f"{error} holds {sigma[k]:.15g} in row {table.rows[rows[k]]}, but an error must be "
                "positive and finite; correct it, or leave the cell empty to skip that sample"
            )
        if lacking := int(np.sum(observed & np.isnan(sigma))):
            notes.append(
                f"skipped {counted(lacking, 'sample')} of {signal} with no error in {error}"
            )
    return np.array([error.values[rows] for error, _ in pairs], float)
