"""Compile a whole loop into one CPU kernel, and batch it without running branches for every episode.

XLA's CPU runtime launches each small operation of a loop separately, at many times the operation's
own cost. A call marked `xla_cpu_small_call` becomes one function of machine code instead. It may hold
no scatter, sort, matrix-by-matrix product or large reduction, nor another such call.
"""

import os
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.experimental.xla_metadata import set_xla_metadata

from jaxfab.env.scalar import Lane, get, loop, put

P = ParamSpec("P")
T = TypeVar("T")


def kernel(function: Callable[P, T]) -> Callable[P, T]:
    """`function` as a single kernel. Do not `vmap` it: use `lax.map`, or `in_turn`."""
    if os.environ.get("JAXFAB_SINGLE_KERNEL") == "0":
        return function

    @wraps(function)
    def marked(*args: P.args, **kwargs: P.kwargs) -> T:
        flat, inputs = jax.tree.flatten((args, kwargs))

        def call(*leaves: Any) -> tuple[jax.Array, T]:
            positional, named = jax.tree.unflatten(inputs, _all_used(leaves))
            return jnp.bool_(True), function(*positional, **named)

        # A constant would be moved into the kernel, and leave its argument unused.
        handle, result = jax.jit(call)(*jax.lax.optimization_barrier(flat))
        # The mark goes on the operation that makes a value, and is lost if nothing uses that value.
        handle = set_xla_metadata(handle, xla_cpu_small_call="true", inlineable="false")
        return jax.lax.optimization_barrier((handle, result))[1]

    return marked


def _all_used(leaves: tuple[jax.Array, ...]) -> list[jax.Array]:
    """The same values, made to seem to depend on each other: XLA aborts on an unused kernel argument.

    The whole-number scalars carry the dependence, so that these reads come before any loop's writes.
    """
    bits = sum((x[(0,) * x.ndim] != 0 for x in leaves if x.size), jnp.int32(0))
    zero = (bits < 0).astype(jnp.int32)
    tied = [x + zero if x.shape == () and x.dtype == jnp.int32 else x for x in leaves]
    return [x if x.size else jnp.zeros_like(x) for x in tied]


def in_turn(function: Callable[[Any, Any, Any], tuple[Any, Any]]) -> Callable[[Any, Any, Any], tuple[Any, Any]]:
    """Make `function(plant, state, given) -> (state, result)` a kernel that `vmap` runs episode by episode.

    Plain `vmap` would run every loop as long as the slowest episode needs, and rewrite all lots in
    each round. Here the state's vectors stay where they lie, so `function` must reach them through
    `jaxfab.env.scalar`.
    """

    def run(plant: Any, states: Any, given: Any) -> tuple[Any, Any]:
        def visit(episode: jax.Array, states: Any) -> tuple[Any, Any]:
            state = jax.tree.map(lambda x: Lane(x, episode) if x.ndim == 2 else get(x, episode), states)
            return function(plant, state, jax.tree.map(lambda x: get(x, episode), given))

        def body(episode: jax.Array, carry: Any) -> Any:
            def store(batch: jax.Array, one: Any) -> jax.Array:
                return one.array if isinstance(one, Lane) else put(batch, episode, one)

            return jax.tree.map(store, carry, visit(episode, carry[0]))

        count = len(jax.tree.leaves(states)[0])
        first = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), (states, given))
        shapes = jax.eval_shape(function, plant, *first)[1]
        results = jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), shapes)
        return loop(0, count, body, (states, results))

    return batchable(kernel(function), kernel(run))


def batchable(one: Callable[..., T], many: Callable[..., T]) -> Callable[..., T]:
    """`one(shared, *rest)`, for which any nest of `vmap`s calls `many` with `rest` along a single axis."""
    single, batched = custom_vmap(one), custom_vmap(many)

    def spread(count: int, mapped: list[Any], shared: Any, *rest: Any) -> Any:
        if any(jax.tree.leaves(mapped[0])):
            raise NotImplementedError("vmap over factories is not supported: use lax.map")
        return jax.tree.map(
            lambda x, has: x if has else jnp.broadcast_to(x, (count, *x.shape)), rest, tuple(mapped[1:])
        )

    @single.def_vmap
    def _(count: int, mapped: list[Any], shared: Any, *rest: Any) -> Any:
        out = batched(shared, *spread(count, mapped, shared, *rest))
        return out, jax.tree.map(lambda _: True, out)

    @batched.def_vmap
    def _(count: int, mapped: list[Any], shared: Any, *rest: Any) -> Any:
        def merge(x: jax.Array) -> jax.Array:
            return x.reshape(x.shape[0] * x.shape[1], *x.shape[2:])

        out = batched(shared, *jax.tree.map(merge, spread(count, mapped, shared, *rest)))
        out = jax.tree.map(lambda x: x.reshape(count, len(x) // count, *x.shape[1:]), out)
        return out, jax.tree.map(lambda _: True, out)

    return single
