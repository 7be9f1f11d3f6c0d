"""Compile a whole loop into one CPU kernel, and batch it without running branches for every episode.

XLA's CPU runtime launches each small operation of a loop separately, at many times the operation's
own cost. A call marked `xla_cpu_small_call` becomes one function of machine code instead. It may hold
no scatter, sort, matrix-by-matrix product or large reduction, nor another such call.
"""

import math
import os
from collections.abc import Callable
from functools import cache, partial, wraps
from itertools import compress
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr
from jax.interpreters.partial_eval import dce_jaxpr
from jax.sharding import PartitionSpec, get_abstract_mesh

from jaxfab.xla.scalar import BatchRow, get_at, loop, place_of, put_at

P = ParamSpec("P")
T = TypeVar("T")
Shared = TypeVar("Shared")
State = TypeVar("State")
Given = TypeVar("Given")
Shape = tuple[int, ...]

_SIMPLE = frozenset(
    [
        "abs",
        "add",
        "add_any",
        "and",
        "atan2",
        "bitcast_convert_type",
        "broadcast_in_dim",
        "ceil",
        "clamp",
        "concatenate",
        "cond",
        "convert_element_type",
        "copy",
        "cos",
        "custom_jvp_call",
        "div",
        "dynamic_slice",
        "eq",
        "exp",
        "exp2",
        "expm1",
        "floor",
        "ge",
        "gt",
        "integer_pow",
        "iota",
        "is_finite",
        "jit",
        "le",
        "log",
        "log1p",
        "logistic",
        "lt",
        "max",
        "min",
        "mul",
        "ne",
        "neg",
        "not",
        "or",
        "pow",
        "rem",
        "reshape",
        "round",
        "rsqrt",
        "select_n",
        "shift_left",
        "shift_right_arithmetic",
        "shift_right_logical",
        "sign",
        "sin",
        "slice",
        "sqrt",
        "square",
        "squeeze",
        "stack",
        "stop_gradient",
        "sub",
        "tanh",
        "unstack",
        "while",
        "xor",
    ]
)
_REDUCTIONS, _SMALL = ("reduce_sum", "reduce_max", "reduce_min", "reduce_and", "reduce_or"), 32


def fits_kernel(program: Jaxpr) -> bool:
    """Whether it keeps to what is known to compile there. XLA would fail only when it links the kernel."""
    for equation in program.eqns:
        name = equation.primitive.name
        inner: list[Any] = [
            getattr(x, "jaxpr", x) for x in jax.tree.leaves(equation.params) if hasattr(x, "eqns")
        ]
        small = name in _REDUCTIONS and getattr(equation.invars[0].aval, "size", 0) <= _SMALL
        if not (name in _SIMPLE or small) or not all(map(fits_kernel, inner)):
            return False
    return True


def kernel(function: Callable[P, T]) -> Callable[P, T]:
    """`function` as a single kernel. Do not `vmap` it: use `lax.map`, or `vmap_in_place`."""
    if os.environ.get("JAXFAB_SINGLE_KERNEL") == "0":
        return function

    @wraps(function)
    def marked(*args: P.args, **kwargs: P.kwargs) -> T:
        flat, inputs = jax.tree.flatten((args, kwargs))
        if get_abstract_mesh().explicit_axes:  # a constant lies on no mesh, and would refuse a write from one
            flat = [jax.reshard(jnp.asarray(x), PartitionSpec()) for x in flat]

        def whole(*leaves: jax.Array) -> T:
            positional, named = jax.tree.unflatten(inputs, leaves)
            return function(*positional, **named)

        # Only what it reads goes in, and only what it makes comes out: each array costs time to compile.
        traced, shapes = jax.make_jaxpr(whole, return_shape=True)(*flat)
        passed = {id(var): leaf for var, leaf in zip(traced.jaxpr.invars, flat, strict=True)}
        outputs = list(map(id, traced.jaxpr.outvars))
        program, used = dce_jaxpr(traced.jaxpr, [var not in passed for var in outputs])

        def call(*leaves: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
            return jnp.bool_(True), jax.core.eval_jaxpr(program, traced.consts, *_all_used(leaves))

        # A constant would be moved into the kernel, and leave its argument unused.
        handle, made = jax.jit(call)(*jax.lax.optimization_barrier(list(compress(flat, used))))
        # The mark goes on the operation that makes a value, and is lost if nothing uses that value.
        handle = set_xla_metadata(handle, xla_cpu_small_call="true", inlineable="false")
        made = iter(jax.lax.optimization_barrier((handle, made))[1])
        results = [jnp.asarray(passed[var]) if var in passed else next(made) for var in outputs]
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return marked


def _all_used(leaves: tuple[jax.Array, ...]) -> list[jax.Array]:
    """The same values, made to seem to depend on each other: XLA aborts on an unused kernel argument.

    The whole-number scalars carry the dependence, so that these reads come before any loop's writes.
    So a kernel must use at least one of them.
    """
    # Scalars first, or XLA moves a reshape down the sum, and reruns all its simplifying for each term.
    bits = sum((x[(0,) * x.ndim] != 0 for x in sorted(leaves, key=jnp.ndim) if x.size), jnp.int32(0))
    # Through a loop, or XLA would work the whole sum out again for each scalar.
    zero = jax.lax.while_loop(lambda x: x < 0, lambda x: x + 1, jnp.minimum(bits, 0))
    tied = [x + zero if x.shape == () and x.dtype == jnp.int32 else x for x in leaves]
    return [x if x.size else jnp.zeros_like(x) for x in tied]


def vmap_in_place(
    function: Callable[[Shared, State, Given], tuple[State, T]],
) -> Callable[[Shared, State, Given], tuple[State, T]]:
    """Make `function(arrays, state, given) -> (state, result)` a kernel that `vmap` runs episode by episode.

    Plain `vmap` would run every loop as long as the slowest episode needs, and rewrite all lots in
    each round. Here the vectors of `state`, and of `given`, which is only read, stay where they lie. So
    `function` must reach them through `jaxfab.xla.scalar`.
    """
    single = jax.jit(kernel(function))  # traced once, for one episode and for the shapes of a batch's results

    def run(batch: Shape, count: jax.Array, arrays: Shared, states: State, given: Given) -> tuple[State, T]:
        def body(number: jax.Array, carry: tuple[State, T]) -> tuple[State, T]:
            place = place_of(number, batch)

            def load(x: jax.Array) -> BatchRow | jax.Array:
                return BatchRow(x, place) if x.ndim == len(batch) + 1 else get_at(x, place)

            def store(x: jax.Array, before: object, one: BatchRow | jax.Array) -> jax.Array:
                if isinstance(one, BatchRow):
                    return one.array
                return x if one is before else put_at(x, place, one)

            state, own = jax.tree.map(load, (carry[0], given))
            return jax.tree.map(store, carry, (state, carry[1]), function(arrays, state, own))

        first = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[len(batch) :], x.dtype), (states, given))
        shapes = jax.eval_shape(single, arrays, *first)[1]
        results = jax.tree.map(lambda x: jnp.zeros(batch + x.shape, x.dtype), shapes)
        return loop(0, count, body, (states, results))

    @cache
    def many(batch: Shape) -> Callable[..., tuple[State, T]]:
        return partial(jax.jit(kernel(partial(run, batch))), np.int32(math.prod(batch)))

    return with_vmap_rule(single, many)


def with_vmap_rule(
    one: Callable[..., T], many: Callable[[Shape], Callable[..., T]], batch: Shape = ()
) -> Callable[..., T]:
    """`one(shared, *rest)`, for which any nest of `vmap`s calls `many(batch)` with those axes on `rest`."""
    function = custom_vmap(one)

    @function.def_vmap
    def _(count: int, mapped: list[object], shared: object, *rest: object) -> tuple[T, object]:
        if any(jax.tree.leaves(mapped[0])):
            raise NotImplementedError("vmap over factories is not supported: use lax.map")
        rest = jax.tree.map(
            lambda x, has: x if has else jnp.broadcast_to(x, (count, *x.shape)), rest, tuple(mapped[1:])
        )
        out = with_vmap_rule(many((count, *batch)), many, (count, *batch))(shared, *rest)
        return out, jax.tree.map(lambda _: True, out)

    return function


def batchable(one: Callable[..., T], many: Callable[..., T]) -> Callable[..., T]:
    """The same for a `many` that takes a single axis. Merging the axes of a nest copies the arrays."""

    def merged(batch: Shape, shared: object, *rest: object) -> T:
        rest = jax.tree.map(lambda x: x.reshape(math.prod(batch), *x.shape[len(batch) :]), rest)
        return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), many(shared, *rest))

    return with_vmap_rule(one, lambda batch: partial(merged, batch))


def mapped_kernel(function: Callable[..., T]) -> Callable[..., T]:
    """`function(shared, *rest)` as a kernel that `vmap` runs once for each row of `rest`, and traces once."""
    traced = jax.jit(function)
    return batchable(
        kernel(traced), kernel(lambda shared, *rest: jax.lax.map(lambda row: traced(shared, *row), rest))
    )
