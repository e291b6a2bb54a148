"""Complex numbers as pairs of reals, because TPUs lack complex128."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Complex(NamedTuple):
    real: Array
    imag: Array

    def plus(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def times(self, other: "Complex | Array") -> "Complex":
        if not isinstance(other, Complex):
            return self.scaled(other)
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def scaled(self, factor: Array | float) -> "Complex":
        return Complex(self.real * factor, self.imag * factor)

    def size(self) -> Array:
        return abs(self.real) + abs(self.imag)

    def power(self) -> Array:
        return self.real**2 + self.imag**2

    def inverse(self) -> "Complex":
        """1 / z, and 0 for z = 0."""
        tiny = float(jnp.finfo(self.real.dtype).tiny)
        scale = 1 / (self.real * self.real + self.imag * self.imag + tiny)
        return Complex(self.real * scale, -self.imag * scale)

    def where(self, test: Array, other: "Complex") -> "Complex":
        """With `other` where `test` holds."""
        return Complex(*(jnp.where(test, new, old) for new, old in zip(other, self, strict=True)))
