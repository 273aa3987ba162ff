"""Simulations loop on the host, so they cannot run under a JAX transformation. Noise models can."""

from typing import Any

import jax

from jadj import InputError

UNDER_A_TRACE = "a simulation cannot run under jit, vmap or grad: there, use jax.vmap(jadj.solve)"


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def refuse_trace(*arguments: Any) -> None:
    # Under `jit`, even a new constant is traced.
    if is_traced(arguments, jax.device_put(0)):
        raise InputError(UNDER_A_TRACE)
