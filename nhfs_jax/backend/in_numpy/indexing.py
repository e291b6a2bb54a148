"""The rules for operations that read or write a part of an array."""

import functools
from typing import Any

import numpy as np
from jax import lax

from .rules import Function, UnknownOperation, rule


@rule("slice")
def _slice(
    given: Any, out: Any, start_indices: Any, limit_indices: Any, strides: Any = None
) -> Function:
    index = tuple(map(slice, start_indices, limit_indices, strides or [1] * out.ndim))
    return lambda x: x[index]


@rule("pad")
def _pad(given: Any, out: Any, padding_config: Any) -> Function:
    if any(low < 0 or high < 0 for low, high, _ in padding_config):
        raise UnknownOperation("pad by a negative amount")
    ends = zip(padding_config, out.shape, strict=True)
    index = tuple(slice(low, size - high, gap + 1) for (low, high, gap), size in ends)

    def padded(x: Any, value: Any) -> Any:
        result = np.full(out.shape, value)
        result[index] = x
        return result

    return padded


def _window(whole: tuple[int, ...], part: tuple[int, ...]) -> Function:
    """From its starts. One that would overhang moves back."""
    moving = [(k, size, whole[k] - size) for k, size in enumerate(part) if size < whole[k]]

    def index(starts: Any) -> tuple[slice, ...]:
        slices = [slice(None)] * len(whole)
        for axis, size, last in moving:
            start = min(max(int(starts[axis]), 0), last)
            slices[axis] = slice(start, start + size)
        return tuple(slices)

    return index


@rule("dynamic_slice")
def _read_window(given: Any, out: Any, slice_sizes: Any) -> Function:
    index = _window(given[0].shape, slice_sizes)
    return lambda x, *starts: x[index(starts)]


@rule("dynamic_update_slice")
def _write_window(given: Any, out: Any) -> Function:
    index = _window(given[0].shape, given[1].shape)

    def updated(x: Any, part: Any, *starts: Any) -> Any:
        x = np.array(x)
        x[index(starts)] = part
        return x

    return updated


def _windows(whole: Any, sizes: Any, shape: Any, numbers: Any, mode: Any) -> Function:
    """From the starts of windows of these `sizes`, the place of each element of `shape`.

    Also which of them lie in a window that fits, if the others are to be left out.
    """
    within, collapsed, started, lanes, lanes_of_starts = numbers
    grid = np.indices(shape, sparse=True)
    which = [x for k, x in enumerate(grid) if k not in within]
    spanned = [k for k in range(len(whole)) if k not in (*collapsed, *lanes)]
    base = dict(zip(spanned, (grid[k] for k in within), strict=True))
    base |= dict(zip(lanes, (which[k] for k in lanes_of_starts), strict=True))
    spread = [1 if k in within else size for k, size in enumerate(shape)]
    strides = np.cumprod([1, *whole[:0:-1]])[::-1]
    offsets = sum((strides[k] * x for k, x in base.items()), np.zeros(spread, int))

    def places(starts: Any) -> tuple[Any, Any]:
        place, fits = offsets, True
        for k, axis in enumerate(started):
            start = starts[..., k].reshape(spread)
            moved = np.minimum(np.maximum(start, 0), whole[axis] - sizes[axis])
            place = place + strides[axis] * moved
            if mode == lax.GatherScatterMode.FILL_OR_DROP:
                fits = fits & (moved == start)
        return place if place.shape == shape else np.broadcast_to(place, shape), fits

    return places


@rule("gather")
def _gather(
    given: Any,
    out: Any,
    dimension_numbers: Any,
    slice_sizes: Any,
    mode: Any,
    fill_value: Any = None,
) -> Function:
    places = _windows(given[0].shape, slice_sizes, out.shape, dimension_numbers, mode)

    def gathered(x: Any, starts: Any) -> Any:
        place, fits = places(starts)
        return x.take(place) if fits is True else np.where(fits, x.take(place), fill_value)

    return gathered


def _scatter(
    write: Function,
    given: Any,
    out: Any,
    dimension_numbers: Any,
    mode: Any,
    update_jaxpr: Any = None,
    update_consts: Any = (),
) -> Function:
    within, collapsed, _, lanes, _ = dimension_numbers
    lengths = (given[2].shape[k] for k in within)
    sizes = [1 if k in (*collapsed, *lanes) else next(lengths) for k in range(out.ndim)]
    places = _windows(out.shape, sizes, given[2].shape, dimension_numbers, mode)

    def scattered(x: Any, starts: Any, new: Any) -> Any:
        (place, fits), flat = places(starts), np.append(x, out.dtype.type(0))
        write(flat, np.where(fits, place, -1).ravel(), new.ravel())  # the last is thrown away
        return flat[:-1].reshape(out.shape)

    return scattered


rule("scatter")(functools.partial(_scatter, np.put))
rule("scatter-add")(functools.partial(_scatter, np.add.at))
