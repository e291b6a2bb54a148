"""`estimate_along`: a labelled array in, a labelled dataset out."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray


def estimate_along(
    array: Any, dim: Any = None, errors: bool = True, *, origin: Any = None, **options: Any
) -> "xarray.Dataset":
    """`estimate` along one dimension of a labelled array. It needs the extra `xarray`.

    The times are that dimension's coordinate, even or not. Dates and durations count in seconds,
    so their frequencies are in Hz. NaN is a missing value.

    Args:
        array: an `xarray.DataArray`, or a pandas `DataFrame` or `Series`, which runs along its
            index. An array in dask chunks gives a lazy result.
        dim: the dimension, or a coordinate along it. By default the only dimension, or the one
            that is named `time` or `t`, or holds dates.
        errors: whether to add the standard errors.
        origin: the time to which amplitudes and phases refer. By default 0, or the earliest date.
        **options: those of `estimate`. `noise` and `known` may be labelled too. With `shared`, the
            last of the other dimensions holds the channels.

    Returns:
        A dataset over the other dimensions and `term`, whose variables are named as the columns of
        `Fit.table`. An empty slot is NaN. `kind`, `status` and `doubts` have CF's flag attributes.

    Examples:
        >>> import numpy as np, pandas as pd, nhfs_jax as nhfs
        >>> t = 0.01 * np.arange(128)
        >>> frame = pd.DataFrame({"a": np.cos(2 * np.pi * 7.3 * t), "b": np.cos(100 * t)}, index=t)
        >>> print(nhfs.estimate_along(frame).frequency.sel(term=1).values.round(2))
        [ 7.3  15.92]
    """
    try:
        import xarray  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "estimate_along needs xarray; run: pip install 'nhfs-jax[xarray]'"
        ) from error
    from .dataset import fitted

    return fitted(array, dim, errors, origin, options)
