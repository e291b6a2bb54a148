"""Any optax transformation on a whole tile, with a separate copy in each lane."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from .basis import Basis
from .outlook import Outlook
from .problem import Problem
from .projection import project
from .terms import Terms


class LaneOptimizer(NamedTuple):
    optimizer: optax.GradientTransformation

    def init(self, cycles: Array) -> Any:
        return jax.vmap(self.optimizer.init, in_axes=-1, out_axes=-1)(cycles)

    def update(
        self, problem: Problem, terms: Terms, outlook: Outlook, state: Any
    ) -> tuple[Array, Any]:
        """The change of the cycles. The optimiser gets all that a line search may ask for."""
        optimizer = optax.with_extra_args_support(self.optimizer)

        def update_one(problem: Problem, terms: Terms, outlook: Outlook, state: Any) -> Any:
            # optax's line searches insist that `value_fn` accept every extra argument.
            def value_fn(cycles: Array, curvature: Any = None, slack: Any = None) -> Array:
                return _objective(problem, terms, cycles)

            step, new = optimizer.update(
                outlook.gradient,
                state,
                terms.cycles,
                grad=outlook.gradient,
                value=outlook.misfit / 2,
                value_fn=value_fn,
                curvature=outlook.curvature,
                slack=outlook.slack / 2,
            )
            # A loop needs the state's types to stay as they are, and some optimisers widen them.
            new = jax.tree.map(lambda x, old: x.astype(old.dtype), new, state)
            return step.astype(terms.cycles.dtype), new

        # Line searches mix their counters with floats and broadcast freely.
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            return jax.vmap(update_one, in_axes=-1, out_axes=-1)(problem, terms, outlook, state)


def _objective(problem: Problem, terms: Terms, cycles: Array) -> Array:
    """Half the squared misfit of one lane."""

    def value_and_gradient(cycles: Array) -> tuple[Array, Array]:
        tile = jax.tree.map(lambda x: x[..., None], (problem, terms._replace(cycles=cycles)))
        fit = project(Basis(tile[0], tile[1], order=1))
        return fit.misfit[0] / 2, jnp.where(terms.free, fit.gradient[:, 0], 0)

    @jax.custom_jvp
    def value(cycles: Array) -> Array:
        return value_and_gradient(cycles)[0]

    @value.defjvp
    def value_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        result, gradient = value_and_gradient(*primals)
        return result, jnp.sum(gradient * tangents[0])

    return value(cycles)
