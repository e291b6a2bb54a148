"""When a descent gives up. These are plain arithmetic, for tiles and for fused kernels alike."""

from typing import Any

GAUSS_NEWTON_STEPS = 3  # they reach further; Newton's then finish fast under any noise
_STEPS_AHEAD = 10  # at its present pace, a descent must reach its goal in so many
_STALLED = 0.3  # of the patience
_STILL_FALLING = 0.9  # of the last misfit


def is_hopeless(misfit: Any, gain: Any, pace: Any, goal: Any) -> Any:
    """Along a curved valley the promised `gain` never comes, so the last fall counts as well."""
    return (goal < 0) | (misfit - 2 * gain > goal) | (misfit - _STEPS_AHEAD * pace > goal)


def is_stalled(pace: Any, patience: Any) -> Any:
    return (pace < _STALLED * patience) & (patience > 0)


def is_merged(collapsed: Any, misfit: Any, before: Any) -> Any:
    """Exact data can part two close terms again; under noise, going on only inflates them."""
    return collapsed & (misfit > _STILL_FALLING * before)
