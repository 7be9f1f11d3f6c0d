"""The simulator's vocabulary: one element read or written at a time, and loops of any length.

`array[i]` and `.at[i].set` become gathers and scatters, which XLA cannot put inside a single kernel.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple, Protocol, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.interpreters.partial_eval import dce_jaxpr
from jax.typing import ArrayLike, DTypeLike

T = TypeVar("T")
Index = Array | int
_FEW = 4  # arrays in a loop's carry, up to which leaving some out gains less than it costs


class BatchRow(NamedTuple):
    """One episode's row of a batched array, read and written where it lies."""

    array: Array  # (*batch, n)
    episode: tuple[Array, ...]  # an index for each axis of the batch


@dataclass(frozen=True)
class PackedSlice:
    """A read-only vector that lies within a longer one."""

    cells: Array  # (n,) int32
    start: int
    length: int
    dtype: DTypeLike
    base: Array | None = None  # () added to `start`, and the same for all slices, so that loops carry it once

    def __len__(self) -> int:
        return self.length


@dataclass(frozen=True)
class Mapped:
    """A read-only vector whose cells pass through a function as they are read."""

    function: Callable[[Array], Array]
    vector: "Vector"

    def __len__(self) -> int:
        return size(self.vector)


class Columns(Protocol):
    """A named tuple of vectors of one length."""

    def _replace(self) -> Self: ...


Vector = Array | np.ndarray | BatchRow | PackedSlice | Mapped
Written = TypeVar("Written", Array, BatchRow)
Table = TypeVar("Table", bound=Columns)


def packed(tree: T) -> T:
    """The same tree with its short vectors as slices of one array, for reading inside a kernel.

    Each round of each loop stores a pointer to every array used within it. That is most of a turn's
    cost, unless the arrays are few.
    """
    leaves, shape = jax.tree.flatten(tree)
    short = [i for i, leaf in enumerate(leaves) if getattr(leaf, "ndim", 0) == 1 and len(leaf) <= 65536]
    cells, start = jnp.concatenate([lax.bitcast_convert_type(leaves[i], jnp.int32) for i in short]), 0
    for i in short:
        leaves[i] = PackedSlice(cells, start, len(leaves[i]), leaves[i].dtype)
        start += len(leaves[i])
    return jax.tree.unflatten(shape, leaves)


def packed_on_host(trees: Sequence[T]) -> np.ndarray:
    """Trees of NumPy vectors and scalars, all of one shape, end to end in one array: see `unpacked`."""
    leaves = (np.ravel(leaf) for leaf in jax.tree.leaves(trees))
    return np.concatenate([x.astype(np.int32) if x.dtype == bool else x.view(np.int32) for x in leaves])


def unpacked(cells: Array, like: T, number: ArrayLike) -> T:
    """One of the trees in `packed_on_host`, for reading inside a kernel."""
    leaves, shape = jax.tree.flatten(like)
    starts = np.cumsum([0, *(leaf.size for leaf in leaves)]).tolist()
    base = None if len(cells) == starts[-1] else jnp.int32(number) * starts[-1]

    def part(leaf: np.ndarray, start: int) -> PackedSlice | Array:
        vector = PackedSlice(cells, start, leaf.size, np.int32 if leaf.dtype == bool else leaf.dtype, base)
        return vector if leaf.ndim else get(vector, 0).astype(leaf.dtype)

    return jax.tree.unflatten(shape, map(part, leaves, starts))


def size(array: Vector) -> int:
    return array.array.shape[-1] if isinstance(array, BatchRow) else len(array)


def get(array: Vector, index: Index) -> Array:
    if isinstance(array, PackedSlice):
        cell = get(array.cells, array.start + (index if array.base is None else array.base + index))
        return cell if cell.dtype == array.dtype else lax.bitcast_convert_type(cell, array.dtype)
    if isinstance(array, Mapped):
        return array.function(get(array.vector, index))
    if isinstance(array, BatchRow):
        return get_at(array.array, (*array.episode, index))
    return get_at(array, (index,))


def stretch(array: Array | BatchRow, start: Index, length: int) -> Array:
    """Neighbouring cells."""
    cells, place = array if isinstance(array, BatchRow) else (array, ())
    sizes = (1,) * len(place) + (length,)
    return lax.dynamic_slice(
        cells, _corner(cells, (*place, start)), sizes, allow_negative_indices=False
    ).ravel()


def put(array: Written, index: Index, value: ArrayLike) -> Written:
    if isinstance(array, BatchRow):
        return array._replace(array=put_at(array.array, (*array.episode, index), value))
    return put_at(array, (index,), value)


def put_cells(table: Array, row: Index, column: int, cells: Array) -> Array:
    """Neighbouring cells of a row."""
    return lax.dynamic_update_slice(
        table, cells[None], _corner(table, (row, column)), allow_negative_indices=False
    )


def place_of(number: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    """The indices of the `number`-th element of that shape."""
    if len(shape) == 1:
        return (number,)
    last = jnp.int32(shape[-1])
    return (*place_of(lax.div(number, last), shape[:-1]), lax.rem(number, last))


def get_at(array: Array | np.ndarray, place: tuple[Index, ...]) -> Array:
    """`get` along several leading axes."""
    rest = array.shape[len(place) :]
    sizes = (1,) * len(place) + rest
    return lax.reshape(
        lax.dynamic_slice(array, _corner(array, place), sizes, allow_negative_indices=False), rest
    )


def put_at(array: Array, place: tuple[Index, ...], value: ArrayLike) -> Array:
    block = lax.expand_dims(jnp.asarray(value, array.dtype), range(len(place)))
    return lax.dynamic_update_slice(array, block, _corner(array, place), allow_negative_indices=False)


def _corner(array: Array | np.ndarray, place: tuple[Index, ...]) -> list[ArrayLike]:
    """Unsigned, so that XLA bounds it with one comparison. Any index outside stands for the last."""
    indices = (*place, *[0] * (array.ndim - len(place)))
    return [
        np.uint32(i % 2**32) if isinstance(i, int) else lax.convert_element_type(i, np.uint32)
        for i in indices
    ]


def write(table: Table, index: Index, **cells: ArrayLike) -> Table:
    """Set cells in one row of a tuple of columns."""
    return table._replace(**{name: put(getattr(table, name), index, cell) for name, cell in cells.items()})


def add(table: Table, index: Index, **cells: ArrayLike) -> Table:
    """Add to cells in one row of a tuple of columns."""
    return write(table, index, **{name: get(getattr(table, name), index) + x for name, x in cells.items()})


def while_loop(condition: Callable[[T], ArrayLike], body: Callable[[T], T], carry: T) -> T:
    """As `lax.while_loop`, but it carries only what `body` changes.

    XLA would find that out too, but with the whole state in each loop that is a fifth of its compiling.
    """
    leaves, tree = jax.tree.flatten(carry)
    if len(leaves) <= _FEW:
        return lax.while_loop(condition, body, carry)
    flatten, unflatten = tree.flatten_up_to, tree.unflatten  # type: ignore[attr-defined]
    traced = jax.make_jaxpr(lambda *given: flatten(body(unflatten(given))))(*leaves)
    changes = [a is not b for a, b in zip(traced.jaxpr.invars, traced.jaxpr.outvars, strict=True)]
    program, _ = dce_jaxpr(traced.jaxpr, changes, instantiate=True)

    def whole(some: list[Array]) -> list[Array]:
        new = iter(some)
        return [next(new) if changed else leaf for leaf, changed in zip(leaves, changes, strict=True)]

    def turn(some: list[Array]) -> list[Array]:
        return jax.core.eval_jaxpr(program, traced.consts, *whole(some))

    first = list(compress(leaves, changes))
    return cast(T, unflatten(whole(lax.while_loop(lambda x: condition(unflatten(whole(x))), turn, first))))


def loop(start: Index, stop: Index, body: Callable[[Array, T], T], carry: T) -> T:
    def turn(both: tuple[Array, T]) -> tuple[Array, T]:
        return both[0] + 1, body(*both)

    return while_loop(lambda both: both[0] < stop, turn, (jnp.int32(start), carry))[1]


def when(condition: Array, body: Callable[[T], T], carry: T) -> T:
    """A branch, as a loop of at most one round: `lax.cond` would copy the arrays that it changes."""
    first: tuple[Array | bool, T] = condition, carry
    return while_loop(lambda both: both[0], lambda both: (False, body(both[1])), first)[1]


def find(start: Index, stop: Index, wanted: Callable[[Array], Array]) -> Array:
    """The first wanted index from `start` on, or `stop`."""
    return lax.while_loop(lambda i: (i < stop) & ~wanted(i), lambda i: i + 1, jnp.int32(start))


def pick(condition: Array, yes: T, no: T) -> T:
    """`where` over a few scalars."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def precedes(keys: Sequence[Array], others: Sequence[Array]) -> Array:
    """`keys < others`, as Python compares tuples."""
    wins = keys[-1] < others[-1]
    for key, other in zip(keys[-2::-1], others[-2::-1], strict=True):
        wins = (key < other) | ((key == other) & wins)
    return wins


def uniform(seed: Array, *counters: Index) -> Array:
    """A number in (0, 1) that depends on its arguments alone. Threefry would cost more than a turn."""
    bits = seed
    for counter in counters:
        bits = bits + jnp.asarray(counter).astype(jnp.uint32) * jnp.uint32(0x9E3779B9)
        for shift, odd in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):  # the constants of MurmurHash3's finaliser
            bits = (bits ^ (bits >> shift)) * jnp.uint32(odd)
        bits = bits ^ (bits >> 16)
    return ((bits >> 9).astype(jnp.float32) + 0.5) / 2**23
