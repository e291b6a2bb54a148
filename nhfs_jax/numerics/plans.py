"""How many signals run together, in each layout."""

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

_ACCELERATOR_CHUNK_BYTES = 32 * 1024**2
_ACCELERATOR_TILES_IN_POOL = 4  # more launch more, and fewer drag finished signals along
_ACCELERATOR_TILES_IF_ALIKE = 6
_ACCELERATOR_LANES = 128  # a tile has a multiple of so many


class Plan(NamedTuple):
    """A batch is cut into chunks, and a chunk into tiles."""

    layout: Layout
    chunk: int
    wide: int  # the lanes of a tile in which all signals do the same
    lanes: int | None  # those of a tile that is gathered from a pool, if there is one
    tiny: bool = False  # a tile is one short signal


def plan_for(layout: Layout, count: int, signal_bytes: int, staged: bool, alike: bool) -> Plan:
    """For a batch of `count`. On the CPU all but the smallest batches get the same plan."""
    if layout is Layout.ACCELERATOR:
        chunks = max(1, -(-count * max(signal_bytes, 64) // _ACCELERATOR_CHUNK_BYTES))
        chunk = max(1, -(-count // chunks))
        tiles = _ACCELERATOR_TILES_IF_ALIKE if alike else _ACCELERATOR_TILES_IN_POOL
        lanes = _ACCELERATOR_LANES * -(-chunk // (tiles * _ACCELERATOR_LANES))
        return Plan(layout, chunk, chunk, lanes if staged and lanes < chunk else None)
    if count <= FEW_SIGNALS or signal_bytes > _CPU_LONGEST_IN_TILE:
        return Plan(layout, 1, 1, None, tiny=signal_bytes <= _CPU_TINY_BYTES)
    fitting = (x for x in _CPU_LANES if x * signal_bytes <= _CPU_TILE_BYTES)
    lanes = max(fitting, default=_CPU_LANES[0])
    if staged and not alike:
        lanes = min(lanes, _CPU_MOST_IN_POOL)
        return Plan(layout, lanes * _CPU_TILES_IN_POOL, lanes, lanes)
    return Plan(layout, lanes * _CPU_TILES_IN_CHUNK, lanes, None)
