"""Whether what a fit leaves looks like the noise that was assumed.

Each test holds under any mask and for tails as heavy as Laplace's, and fires on such noise in about
one signal of a thousand.
"""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.control import if_any
from ..backend.lanes import divide, flat_rows, resized, stacked
from ..backend.workarounds import computed_once
from ..least_squares.group import Group
from ..least_squares.problem import Problem, least_noise
from ..least_squares.terms import Terms
from ..least_squares.whiteness import Sequence, added, colour_of, seen_in
from ..model.doubts import Causes, Doubt
from ..numerics.sums import max_along, sum_along

_LEAST_FREEDOM = 16
COLOUR_LIMIT = 20  # of χ² with a degree of freedom for each lag
_SPIKE_LIMIT = 7.5  # beyond the log of the count, in units of the scale of Laplace's distribution
_JUMP_LIMIT, _SWELL_LIMIT = 5.5, 7.0  # likewise, of half a squared deviation
_BLOCKS, _COARSER = 4, 3  # on each side of a step, and the growth of a block from scale to scale
_STEEPEST = 0.5  # the fall in the log of an undamped term from one sample to the next


def tells_of_noise(
    problem: Problem, misfit: Array, freedom: Array, variance: Array | None = None
) -> Array:
    """Not far below a `variance` that is given, which the error bars then follow."""
    telling = (misfit > least_noise(problem.size, problem.exact)) & (freedom >= _LEAST_FREEDOM)
    return telling if variance is None else telling & (misfit > variance * freedom / 2)


def misfit_doubts(
    group: Group, terms: Terms, residual: Array, misfit: Array, variance: Array | None, white: bool
) -> Causes:
    """For each channel's terms, residual and misfit, and the `variance` of a row, if given."""
    problem = group.channels
    freedom = problem.spare - (2 + terms.per_slot) * terms.size.astype(misfit.dtype)
    colour = functools.partial(colour_of, group, terms) if white else None
    at_an_end = fits_an_end(terms.hyperbolic, terms.cycles / jnp.maximum(problem.length, 1)[None])
    misfit = misfit - problem.unfittable
    return residual_doubts(group, residual, misfit, freedom, variance, colour, at_an_end.any(0))


def residual_doubts(
    group: Group,
    residual: Array,
    misfit: Array,
    freedom: Array,
    variance: Array | None,
    colour: Callable[[Sequence, Array], Array] | None,
    hides_spike: Array | bool = False,
) -> Causes:
    """The same for any model. `colour` gives the χ² of whiteness, if the noise should be white."""
    problem, domain, white = group.channels, group.domain, colour is not None
    if domain.capacity < _LEAST_FREEDOM // 2:
        return {}
    telling = tells_of_noise(problem, misfit, freedom, variance)
    unit = jnp.sqrt(divide(jnp.maximum(freedom, 0), misfit))
    x, extra = computed_once(domain.sequence(residual) * unit[None, None]), math.log(group.count)

    seen, coloured = seen_in(problem, x), jnp.ones_like(telling)
    if colour is not None:
        coloured = colour(x, seen) > COLOUR_LIMIT + 2.5 * extra
    if not domain.from_samples:
        return {Doubt.NOT_WHITE: group.any(coloured & telling)} if white else {}
    if not domain.in_time:
        course = jnp.fft.ifft(lax.complex(x[0], x[1]).T).T * x.shape[1] ** 0.5
        x = computed_once(stacked(course.real, course.imag))

    tries = jnp.log(problem.count) + extra
    spiked = _spike(x, problem.count) > tries + _SPIKE_LIMIT
    jump, swell = _steps(x, seen, problem.count, coloured)
    jump, swell = jump / 2 > tries + _JUMP_LIMIT, swell / 2 > tries + _SWELL_LIMIT
    # Each of these faults would pass for the later ones as well.
    causes = {
        Doubt.OUTLIERS: spiked | hides_spike,
        Doubt.JUMP: jump & ~spiked & (coloured | ~swell),
        Doubt.NOT_WHITE: coloured & ~spiked & white,
        Doubt.CHANGING_NOISE: swell & ~spiked & ~coloured,
    }
    return {doubt: group.any(lanes & telling) for doubt, lanes in causes.items()}


def fits_an_end(hyperbolic: Array, cycles_a_step: Array) -> Array:
    """The hyperbolic terms so steep that they only take up a first or last sample."""
    return hyperbolic & (2 * math.pi * cycles_a_step > _STEEPEST)


def _spike(x: Sequence, count: Array) -> Array:
    """The largest value over a scale that even many spikes barely raise."""
    roots = computed_once(jnp.sqrt(jnp.abs(flat_rows(x))))
    highest, mean = computed_once((max_along(roots), sum_along(roots) / count))
    return divide(highest * math.gamma(1.5), mean) ** 2


def _steps(x: Sequence, seen: Array, count: Array, coloured: Array) -> tuple[Array, Array]:
    """The largest squared step, in deviations, in the mean of `x` and in that of |x|.

    Means on both sides of each place are compared, over ever longer runs. Noise that is `coloured`
    has larger steps everywhere, so there they are measured by their own usual size.
    """
    *parts, sizes, seen = computed_once([_pooled(y) for y in (*x, added(jnp.abs(x)), seen)])
    size = sum_along(sizes) / count
    spread = lax.rsqrt(jnp.maximum(1 - size**2, 0.1) * len(x))
    swells = (sizes - (len(x) * size)[None] * seen) * spread[None]
    sums = computed_once(stacked(*parts, swells, seen, axis=1))
    scales = [sums]
    while len(scales[-1]) >= 2 * _BLOCKS * _COARSER:
        scales.append(computed_once(_pooled(scales[-1])))
    # Laid end to end, with room between them, all scales take one pass.
    scales = [resized(sums, len(sums) + 2 * _BLOCKS - 1) for sums in scales]
    ends, spaced = np.cumsum([len(sums) for sums in scales]), jnp.concatenate(scales)
    before, after = _sides(computed_once(spaced))
    a, b = before[:, -1], after[:, -1]
    weight, fewer = divide(1.0, a * b * (a + b)), jnp.minimum(a, b)
    *parts, swells = ((after[:, k] * a - before[:, k] * b) ** 2 * weight for k in range(len(x) + 1))
    jumps, swells, fewer = computed_once((added(parts), swells, fewer))

    def among_their_like() -> Array:
        own = (slice(start, end) for start, end in zip([0, *ends], ends, strict=False))
        return functools.reduce(jnp.maximum, (_over_usual(jumps[k], fewer[k]) for k in own))

    # A mean of few numbers has the heavy tails of the numbers themselves.
    jump = computed_once(max_along(computed_once(jumps * (fewer / (fewer + 2)))))
    asked = coloured & (jump > 2 * _JUMP_LIMIT)
    jump = jnp.where(asked, if_any(asked, among_their_like, jump), jump)
    return computed_once((jump, max_along(computed_once(swells * (fewer / (fewer + 24))))))


def _over_usual(squares: Array, counts: Array) -> Array:
    usual = divide(sum_along(jnp.sqrt(squares)), sum_along(jnp.sign(counts))) ** 2
    return max_along(squares * (counts / (counts + 2))) / jnp.maximum(2 * usual, 1)


def _pooled(x: Array) -> Array:
    blocks = resized(x, -(-len(x) // _COARSER) * _COARSER).reshape(-1, _COARSER, *x.shape[1:])
    return added(blocks[:, k] for k in range(_COARSER))


def _sides(x: Array) -> tuple[Array, Array]:
    """The sums of the blocks before and after the end of each."""
    padded = jnp.pad(x, ((_BLOCKS - 1, _BLOCKS), (0, 0), (0, 0)))
    runs = computed_once(added(padded[k : k + len(x) + _BLOCKS] for k in range(_BLOCKS)))
    return runs[:-_BLOCKS], runs[_BLOCKS:]
