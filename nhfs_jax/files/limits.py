"""How large an input may be. Each limit is checked before the memory it guards is taken."""

from nhfs_jax.files.errors import InputError, counted

MAX_FILE_BYTES = 2**30
"""Also the limit on a file once unpacked."""
MAX_TEXT_BYTES = 2**28
MAX_TEXT_CELLS = 20_000_000
MAX_SHEET_ROWS = 2**20
"""As in Excel."""
MAX_COLUMNS = 100_000
MAX_SAMPLES = 50_000_000
"""In one signal, missing ones included."""
MAX_COEFFICIENTS = 100_000
"""In one signal."""
MAX_COEFFICIENT_SIGNALS = 1_000_000
MAX_INDEX = 50_000_000
"""Its square is still exact in float64."""
MAX_VALUES = 100_000_000
"""In all signals together."""
MAX_SAMPLES_PER_ROW = 20
"""Gaps may stretch a recording to this many times its rows."""
MAX_TERMS = 128
MAX_WINDOWS = 1_000_000
MAX_WINDOWED_VALUES = 500_000_000
"""Windows times their length."""
MAX_FIT_SIZE = 40_000_000
"""The length of one signal or window times its terms, which sets the memory of a fit."""
MAX_RESULT_TERMS = 16_000_000
"""Signals or windows times their terms."""
_LEAST_WORKING_TERMS = 8  # A fit for fewer terms takes as much memory.


def check_limit(count: int, limit: int, what: str, remedy: str = "split the file") -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are above the limit of {limit:,}; {remedy}")


def check_unpacked(num_bytes: int) -> None:
    check_limit(num_bytes, MAX_FILE_BYTES, "unpacked bytes")


def check_samples(num_signals: int, num_samples: int) -> None:
    remedy = "take a part with --start and --stop"
    check_limit(num_samples, MAX_SAMPLES, "samples", remedy)
    check_limit(num_signals * num_samples, MAX_VALUES, "values", f"{remedy}, or with --column")


def check_terms(num_terms: int) -> None:
    check_limit(num_terms, MAX_TERMS, "terms", "ask for fewer")


def check_windows(num_windows: int, length: int) -> None:
    remedy = "raise --hop, or take a part with --start and --stop"
    check_limit(num_windows, MAX_WINDOWS, "windows", remedy)
    check_limit(num_windows * length, MAX_WINDOWED_VALUES, "samples in all windows", remedy)


def check_fit(num_fits: int, length: int, num_terms: int) -> None:
    fewer = "lower --max-terms, or " if num_terms > _LEAST_WORKING_TERMS else ""
    check_limit(
        length,
        MAX_FIT_SIZE // max(num_terms, _LEAST_WORKING_TERMS),
        f"samples in one fit of up to {counted(num_terms, 'term')}",
        f"{fewer}fit less at a time with --window, or --start and --stop",
    )
    check_limit(num_fits * num_terms, MAX_RESULT_TERMS, "terms in all", "lower --max-terms")
