"""The error bars of a signal."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class StandardErrors:
    """One standard deviation of each parameter, slot for slot.

    It is infinite for a parameter that the data cannot determine, zero for one that is held or in
    an empty slot, and NaN for a signal with invalid input. That of a complex offset is each part's.
    """

    amplitude: Float[Array, "*batch terms"]
    frequency: Float[Array, "*batch terms"]
    phase: Float[Array, "*batch terms"]
    offset: Float[Array, "*batch"]
    _decay: Float[Array, "*batch terms"] | None = None

    @property
    def decay(self) -> Float[Array, "*batch terms"]:
        """Zeros unless the signal carries decays."""
        return jnp.zeros_like(self.amplitude) if self._decay is None else self._decay
