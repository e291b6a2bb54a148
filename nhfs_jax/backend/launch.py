"""Run the body of a fused kernel: one launch on a GPU, and one callback into NumPy elsewhere."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from .control import varying, varying_like

BLOCK = 128  # threads; Mosaic GPU runs nothing smaller than a warpgroup


class Body(Protocol):
    """Hashable. It gets a function that reads a row for each array, and gives `outputs` rows."""

    @property
    def outputs(self) -> int: ...

    @property
    def __call__(self) -> Callable[..., list[Any]]: ...


@functools.partial(jax.jit, static_argnums=0)
def launch(body: Body, *arrays: Array) -> Float[Array, "outputs lanes"]:
    """For arrays of one dtype, shaped (rows, lanes) as the first is, or (rows,) if shared."""
    with varying_like(arrays):
        arrays = varying(arrays)
        return lax.platform_dependent(
            cuda=lambda: varying(_on_gpu(body, *arrays)),
            default=lambda: varying(_in_callback(body, *arrays)),
        )


def _on_gpu(body: Body, *arrays: Array) -> Array:
    from jax.experimental import pallas  # Only this layout should wait for these imports.
    from jax.experimental.pallas import mosaic_gpu

    def kernel(*refs: Any) -> None:
        own = pallas.ds(lax.axis_index("block") * BLOCK, BLOCK)

        def read(ref: Any, row: Any) -> Array:
            # Within `shard_map` a bare read has another type than all that follows from it.
            return 1 * (ref[row, own] if len(ref.shape) == 2 else ref[row])

        for row, number in enumerate(body(*(functools.partial(read, ref) for ref in refs[:-1]))):
            refs[-1][row, own] = number

    lanes = arrays[0].shape[1]
    blocks = -(-lanes // BLOCK)
    result = jax.ShapeDtypeStruct((body.outputs, blocks * BLOCK), arrays[0].dtype)
    is_renamed = "out_type" in inspect.signature(mosaic_gpu.kernel).parameters  # within JAX 0.10
    named: Any = {"out_type" if is_renamed else "out_shape": result}
    run = mosaic_gpu.kernel(
        kernel,
        **named,
        grid=(blocks,),
        grid_names=("block",),
        # The default has changed between releases.
        compiler_params=mosaic_gpu.CompilerParams(
            lowering_semantics=mosaic_gpu.LoweringSemantics.Lane
        ),
    )
    padding = (0, 0), (0, blocks * BLOCK - lanes)
    return run(*(jnp.pad(x, padding) if x.ndim == 2 else x for x in arrays))[:, :lanes]


def _in_callback(body: Body, *arrays: Array) -> Array:
    result = jax.ShapeDtypeStruct((body.outputs, arrays[0].shape[1]), arrays[0].dtype)
    return jax.pure_callback(lambda *x: on_host(body, *x), result, *arrays)


def on_host(body: Body, *arrays: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.stack(body(*(np.asarray(x).__getitem__ for x in arrays)))
