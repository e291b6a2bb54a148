"""When the data tell two terms apart."""

from jax import Array

from ..least_squares.local_model import Solution
from ..least_squares.terms import Terms

# In cycles, or in widths of a damped term's peak. A tone's main lobe ends at 1 and its first side
# lobe peaks at 1.43, so within `CLOSE` two peaks are one, and within `NEAR` they shift each other.
CLOSE = 1.43
NEAR = 2 * CLOSE
# In standard errors. Those of close terms come from a linear model that holds for only a few.
_RESOLVED = 8


def are_close(fit: Solution, within: float = CLOSE) -> Array:
    """The search's own terms that have a neighbour so near."""
    return fit.terms.sought & (fit.gaps < within)


def are_resolved(terms: Terms, distance: Array, variance: Array) -> Array:
    """Whether each term, whose place has this variance, differs from one at that distance."""
    return (distance * terms.spot.width) ** 2 > _RESOLVED**2 * variance
