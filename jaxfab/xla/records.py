"""Tables of whole numbers whose rows are records, for the innermost loops of a kernel.

One index is checked for a whole row, and a loop carries one array for all the columns.
"""

from collections.abc import Callable, Mapping
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfab.xla.scalar import Index

T = TypeVar("T")
R = TypeVar("R", bound=tuple[Array, ...])


def _fields(kind: type[R]) -> list[str]:
    return list(kind.__annotations__)


def _corner(row: Index, column: int) -> tuple[Array, Array]:
    return jnp.asarray(row).astype(jnp.uint32), jnp.uint32(column)  # unsigned: one comparison, not two


class _Row:
    """Reads a cell when it is asked for, so that unused ones are not even traced."""

    def __init__(self, fields: list[str], table: Array, row: Index) -> None:
        self._fields, self._table, self._row = fields, table, _corner(row, 0)[0]

    def __getattr__(self, name: str) -> Array:
        corner = self._row, np.uint32(self._fields.index(name))
        return lax.dynamic_slice(self._table, corner, (1, 1), allow_negative_indices=False).reshape(())


def read(kind: type[R], table: Array, row: Index) -> R:
    """A row, whose cells are to be taken by name."""
    return cast(R, _Row(_fields(kind), table, row))


def store(kind: type[R], table: Array, row: Index, **cells: Index) -> Array:
    """Set neighbouring cells of a row. A float is kept as its bits: see `as_float`."""
    fields = _fields(kind)
    first = min(map(fields.index, cells))
    block = jnp.stack([_bits(cells[name]) for name in fields[first : first + len(cells)]])
    return lax.dynamic_update_slice(table, block[None], _corner(row, first), allow_negative_indices=False)


def copy_row(source: Array, row: Index, table: Array, to: Index) -> Array:
    cells = lax.dynamic_slice(source, _corner(row, 0), (1, source.shape[1]), allow_negative_indices=False)
    return lax.dynamic_update_slice(table, cells, _corner(to, 0), allow_negative_indices=False)


def blank(kind: type[R], rows: int) -> Array:
    return jnp.zeros((rows, len(_fields(kind))), jnp.int32)


def on_host(kind: type[R], rows: int, columns: Mapping[str, np.ndarray]) -> Array:
    """A table whose first rows hold these columns, and that is otherwise 0."""
    fields = _fields(kind)
    table = np.zeros((rows, len(fields)), np.int32)
    for name, column in columns.items():
        floats = column.dtype.kind == "f"
        table[: len(column), fields.index(name)] = (
            column.astype(np.float32).view(np.int32) if floats else column
        )
    return cast(Array, table)


def columns_of(kind: type[R], table: Array) -> R:
    """A table as a record of NumPy columns."""
    return kind(*np.asarray(table).T)


def as_float(cell: Array) -> Array:
    return lax.bitcast_convert_type(cell, jnp.float32)


def settled(values: T) -> T:
    """The same scalars, worked out now. After this, XLA can write to the tables they came from in place.

    Otherwise it repeats a read wherever the value is used, and copies the table to keep it readable.
    """
    leaves, shape = jax.tree.flatten(values)
    cells = lax.optimization_barrier(jnp.stack([_bits(leaf) for leaf in leaves]))
    kinds = [jnp.result_type(leaf) for leaf in leaves]
    return jax.tree.unflatten(
        shape, [as_float(cells[i]) if t == jnp.float32 else cells[i].astype(t) for i, t in enumerate(kinds)]
    )


def bundled(values: T) -> Callable[[], T]:
    """Scalars of one type as one array, and a function that takes them out again, to call within a loop.

    Each round of a loop stores a pointer to every value that it uses from outside.
    """
    leaves, shape = jax.tree.flatten(values)
    cells = lax.optimization_barrier(jnp.stack(leaves))
    return lambda: jax.tree.unflatten(shape, [cells[i] for i in range(len(leaves))])


def _bits(value: Index) -> Array:
    cell = jnp.asarray(value)
    return lax.bitcast_convert_type(cell, jnp.int32) if cell.dtype == jnp.float32 else cell.astype(jnp.int32)
