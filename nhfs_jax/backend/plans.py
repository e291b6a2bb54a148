"""How many signals run together, in each layout."""

import math
from typing import NamedTuple

from .layout import Layout

_CPU_TILE_BYTES = 96 * 1024  # of the data; larger tiles spill the cache
# Fewer do not fill the vector registers. With a large power of two, the rows of a sum would all
# compete for the same few lines of the cache.
_CPU_LANES = 16, 24, 48, 80
_CPU_MOST_IN_POOL = 48  # lanes; the last few signals pay for all of them
_CPU_LONGEST_IN_TILE = 16 * 1024  # bytes; a longer signal fills the vectors by itself
_CPU_TILES_IN_CHUNK = 16
_CPU_TILES_IN_POOL = 176  # so that the slowest signals, which end up alone, cost little
_CPU_TINY_BYTES = 2 * 1024
FEW_SIGNALS = 4  # so few signals are quicker one by one than in a mostly empty tile
_NUMPY_LANES = 32

_ACCELERATOR_CHUNK_BYTES = 32 * 1024**2
_ACCELERATOR_TILES_IN_POOL = 4  # more launch more, and fewer drag finished signals along
_ACCELERATOR_TILES_IF_ALIKE = 6
_ACCELERATOR_LANES = 128  # a tile has a multiple of so many

# The launches for the slowest signals cost the same in any chunk, so it is large.
_FUSED_CHUNK_BYTES = 256 * 1024**2
# After the opening most signals may be left, or a handful. So there are two sizes of tile.
_FUSED_TILES_IN_POOL, _FUSED_TILES_AT_END = 8, 128
_WARP = 32


class Plan(NamedTuple):
    """A batch is cut into chunks, and a chunk into tiles."""

    layout: Layout
    chunk: int
    wide: int  # the lanes of a tile in which all signals do the same
    lanes: tuple[int, ...]  # those of the tiles that are gathered from a pool, widest first
    tiny: bool = False  # a tile is one short signal


def plan_for(layout: Layout, count: int, signal_bytes: int, staged: bool, alike: bool) -> Plan:
    """For a batch of `count`. On the CPU all but the smallest batches get the same plan."""
    if layout is Layout.FUSED:
        chunk = _even_part(count, signal_bytes, _FUSED_CHUNK_BYTES)
        wide = _even_part(chunk, signal_bytes, _ACCELERATOR_CHUNK_BYTES)
        many = _rounded_up(chunk / _FUSED_TILES_IN_POOL, _ACCELERATOR_LANES)
        few = _rounded_up(chunk / _FUSED_TILES_AT_END, _WARP)
        widths = (many, few) if many > _ACCELERATOR_LANES else (many,)
        return Plan(layout, chunk, wide, widths if many < chunk else ())
    if layout is Layout.ACCELERATOR:
        chunk = _even_part(count, signal_bytes, _ACCELERATOR_CHUNK_BYTES)
        tiles = _ACCELERATOR_TILES_IF_ALIKE if alike else _ACCELERATOR_TILES_IN_POOL
        many = _rounded_up(chunk / tiles, _ACCELERATOR_LANES)
        return Plan(layout, chunk, chunk, (many,) if staged and many < chunk else ())
    if count <= FEW_SIGNALS or signal_bytes > _CPU_LONGEST_IN_TILE:
        return Plan(layout, 1, 1, (), tiny=signal_bytes <= _CPU_TINY_BYTES)
    if layout is Layout.NUMPY:
        lanes = _NUMPY_LANES
        return Plan(layout, lanes * _CPU_TILES_IN_CHUNK, lanes, (lanes,) if staged else ())
    fitting = (x for x in _CPU_LANES if x * signal_bytes <= _CPU_TILE_BYTES)
    lanes = max(fitting, default=_CPU_LANES[0])
    if staged and not alike:
        lanes = min(lanes, _CPU_MOST_IN_POOL)
        return Plan(layout, lanes * _CPU_TILES_IN_POOL, lanes, (lanes,))
    return Plan(layout, lanes * _CPU_TILES_IN_CHUNK, lanes, ())


def _even_part(count: int, signal_bytes: int, most_bytes: int) -> int:
    parts = max(1, -(-count * max(signal_bytes, 64) // most_bytes))
    return max(1, -(-count // parts))


def _rounded_up(lanes: float, multiple: int) -> int:
    return multiple * math.ceil(lanes / multiple)
