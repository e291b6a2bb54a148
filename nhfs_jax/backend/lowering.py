"""The layout of a traced call, which is settled only when its program is lowered."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import mlir

from .layout import Layout, compiles_kernels


def by_platform(run: Callable[[Layout, Any], Any], arrays: Any, fusable: bool) -> Any:
    """`run` in the layout of the platform that the program is lowered for, later on.

    Only this machine's cards are known to compile the fused layout. An export may be for others.
    """

    def portable(arrays: Any) -> Any:
        on_cpu, elsewhere = (functools.partial(run, x) for x in (Layout.CPU, Layout.ACCELERATOR))
        return lax.platform_dependent(arrays, cpu=on_cpu, default=elsewhere)

    if not fusable or not all(map(compiles_kernels, jax.local_devices())):
        return portable(arrays)
    plain, results = jax.make_jaxpr(portable, return_shape=True)(arrays)
    fused = jax.make_jaxpr(functools.partial(run, Layout.FUSED))(arrays)
    programs = {"plain": jaxpr_as_fun(plain), "fused": jaxpr_as_fun(fused)}
    leaves = _fused_here.bind(*jax.tree.leaves(arrays), types=tuple(plain.out_avals), **programs)
    return jax.tree.unflatten(jax.tree.structure(results), leaves)


def _lowered(context: Any, *operands: Any, types: Any, plain: Any, fused: Any) -> Any:
    module = context.module_context
    is_here = tuple(module.platforms) == ("cuda",) and not module.lowering_parameters.for_export
    return mlir.lower_fun(fused if is_here else plain)(context, *operands)


# `lax.platform_dependent` cannot tell an export. Before JAX 0.12 it also lowers each branch for
# every platform of one, which no kernel survives.
_fused_here = Primitive("fused_here")
_fused_here.multiple_results = True
_fused_here.def_abstract_eval(lambda *_, types, **programs: types)
mlir.register_lowering(_fused_here, _lowered)
