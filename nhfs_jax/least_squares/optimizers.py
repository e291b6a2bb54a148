"""Any optax transformation on a whole tile, with a separate copy in each lane."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from .basis import Basis
from .group import Group
from .local_model import LocalModel
from .projection import project
from .terms import Terms


def check_optimizer(optimizer: Any) -> None:
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer must be an optax transformation, not {optimizer!r}")


class LaneOptimizer(NamedTuple):
    optimizer: optax.GradientTransformation

    def init(self, parameters: Array) -> Any:
        return jax.vmap(self.optimizer.init, in_axes=-1, out_axes=-1)(parameters)

    def update(
        self, group: Group, terms: Terms, local: LocalModel, state: Any
    ) -> tuple[Array, Any]:
        """The change of the parameters. The optimiser gets all that a line search may ask for."""
        optimizer = optax.with_extra_args_support(self.optimizer)

        def update_one(group: Group, terms: Terms, local: LocalModel, state: Any) -> Any:
            # optax's line searches insist that `value_fn` accept every extra argument.
            def value_fn(parameters: Array, curvature: Any = None, slack: Any = None) -> Array:
                return _objective(group, terms, parameters)

            step, new = optimizer.update(
                local.gradient,
                state,
                terms.parameters,
                grad=local.gradient,
                value=local.misfit / 2,
                value_fn=value_fn,
                curvature=local.curvature,
                slack=local.slack / 2,
            )
            # A loop needs the state's types to stay as they are, and some optimisers widen them.
            new = jax.tree.map(lambda x, old: x.astype(old.dtype), new, state)
            return step.astype(terms.cycles.dtype), new

        # Line searches mix their counters with floats and broadcast freely.
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            return jax.vmap(update_one, in_axes=-1, out_axes=-1)(group, terms, local, state)


def _objective(group: Group, terms: Terms, parameters: Array) -> Array:
    """Half the squared misfit of one lane."""

    def value_and_gradient(parameters: Array) -> tuple[Array, Array]:
        moved = terms.with_parameters(parameters)
        tile, moved = jax.tree.map(lambda x: x[..., None], (group, moved))
        fit = project(Basis(tile.channels, tile.spread(moved), order=1))
        misfit, weight = tile.weigh(fit.misfit)
        gradient = tile.summed(fit.gradient, weight)
        return misfit[0] / 2, jnp.where(moved.adjustable, gradient, 0)[:, 0]

    @jax.custom_jvp
    def value(parameters: Array) -> Array:
        return value_and_gradient(parameters)[0]

    @value.defjvp
    def value_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        result, gradient = value_and_gradient(*primals)
        return result, jnp.sum(gradient * tangents[0])

    return value(parameters)
