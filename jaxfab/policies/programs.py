"""A user's own modules and functions, kept as StableHLO programs among a policy's weights.

A program is arithmetic and no more, so a run that has some loads without importing or running any Python.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, export

from jaxfab.common.errors import InputError
from jaxfab.policies.weights import ACTING, LOTS_FOLLOWER, Weights
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import loop

PROGRAMS = "programs"  # among the weights
Inputs = Mapping[str, Array]
# XLA's own operations that StableHLO spells as calls. Any other call leaves XLA.
_FOREIGN_CALL = re.compile(r"custom_call(?! @(shape_assertion|Sharding|mhlo\.\w+|stablehlo\.\w+)\()")


@jax.tree_util.register_static
@dataclass(frozen=True)
class Program:
    """From a network's weights and named inputs to an array: for one row of inputs, and for many."""

    one: bytes
    many: bytes

    @cached_property
    def _exported(self) -> tuple[export.Exported, export.Exported]:
        both = export.deserialize(bytearray(self.one)), export.deserialize(bytearray(self.many))
        for program in (*both, *([both[1].vjp()] if both[1].has_vjp() else [])):
            if _FOREIGN_CALL.search(program.mlir_module()):
                raise InputError("it calls code outside XLA, such as a callback or LAPACK")
        return both

    @property
    def inputs(self) -> dict[str, jax.ShapeDtypeStruct]:
        """Of one row. A later version may offer more, or longer ones, and the program reads these."""
        one = self._exported[0]
        return jax.tree.unflatten(one.in_tree, one.in_avals)[0][1]

    @property
    def shape(self) -> tuple[int, ...]:
        return self._exported[0].out_avals[0].shape

    def __call__(self, weights: Weights, inputs: Inputs) -> Array:
        wanted = self.inputs
        many = any(jnp.ndim(inputs[name]) > like.ndim for name, like in wanted.items())
        given = {name: jnp.asarray(inputs[name], like.dtype) for name, like in wanted.items()}
        widths = {name: like.shape[-1] for name, like in wanted.items() if like.ndim}
        given |= {name: given[name][..., :width] for name, width in widths.items() if isinstance(width, int)}
        return self._exported[many].call(jax.tree.leaves(weights), given)

    @property
    def fits_kernel(self) -> bool:
        return _fits_kernel(self)


@cache
def _fits_kernel(program: Program) -> bool:
    """Only compiling tells, since XLA rewrites products and sums by their sizes."""
    one = program._exported[0]

    def repeated(leaves: list[Array], count: Array) -> Array:
        def add(number: Array, total: Array) -> Array:
            moved = [(x + number).astype(x.dtype) for x in leaves]
            return total + one.call(*jax.tree.unflatten(one.in_tree, moved)[0])

        return loop(0, count, add, jnp.zeros(program.shape, jnp.float32))

    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in one.in_avals]
    try:
        with jax.core.eval_context():
            jax.jit(kernel(repeated)).lower(shapes, np.int32(1)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@contextmanager
def _without_locations() -> Iterator[None]:
    """Or a run would hold the paths of its user's files."""
    name = "jax_traceback_in_locations_limit"
    before = getattr(jax.config, name)
    jax.config.update(name, 0)
    try:
        yield
    finally:
        jax.config.update(name, before)


@_without_locations()
def make_program(
    function: Callable[[Weights, Inputs], Array],
    weights: Weights,
    inputs: Mapping[str, Array | jax.ShapeDtypeStruct],
    scope: export.SymbolicScope | None = None,
) -> Program:
    """`weights` and `inputs` show the shapes, for one row. Sizes that may vary are symbols of `scope`."""
    leaves, structure = jax.tree.flatten(weights)

    def flat(leaves: list[Array], inputs: Inputs) -> Array:
        return function(jax.tree.unflatten(structure, leaves), inputs)

    def exported(function: Callable[..., Array], *rows: object) -> export.Exported:
        shapes = {name: jax.ShapeDtypeStruct((*rows, *x.shape), x.dtype) for name, x in inputs.items()}
        return export.export(jax.jit(function), platforms=["cpu"])(leaves, shapes)

    many = exported(jax.vmap(flat, (None, 0)), *export.symbolic_shape("rows", scope=scope))
    program = Program(one=bytes(exported(flat).serialize()), many=bytes(many.serialize(int(bool(leaves)))))
    _ = program.inputs  # refuses now what loading would refuse later
    return program


def program(weights: Weights, name: str) -> Program | None:
    return weights.get(PROGRAMS, {}).get(name)


def fit_kernel(weights: Weights) -> bool:
    """Whether the policy can act inside the simulator's kernel."""
    if program(weights, LOTS_FOLLOWER):
        return False
    return all(own.fits_kernel for name in ACTING if (own := program(weights, name)))


def opened(weights: Weights) -> Weights:
    """Stored weights, ready to run: their programs are then no leaves of the tree."""
    if PROGRAMS not in weights:
        return weights
    programs = {
        name: own if isinstance(own, Program) else Program(own["one"].tobytes(), own["many"].tobytes())
        for name, own in weights[PROGRAMS].items()
    }
    return {**weights, PROGRAMS: programs}


def stored(weights: Weights) -> Weights:
    """The reverse: arrays alone."""

    def arrays(own: Program) -> dict[str, np.ndarray]:
        return {"one": np.frombuffer(own.one, np.uint8), "many": np.frombuffer(own.many, np.uint8)}

    programs = {name: arrays(own) for name, own in weights.get(PROGRAMS, {}).items()}
    return {name: part for name, part in {**weights, PROGRAMS: programs}.items() if jax.tree.leaves(part)}
