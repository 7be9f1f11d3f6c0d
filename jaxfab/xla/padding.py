"""Round array sizes up into buckets, so that similar factories share one compiled program.

Loops run over true counts, so padding costs memory and no time.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar, cast

import numpy as np
from jax import Array

T = TypeVar("T", bound=tuple[object, ...])
Row = dict[str, float]  # one row of a tuple of columns, by name

# The least size of each kind of array when sizes are bucketed: most factories fit, and so share programs.
MIN_BUCKET_SIZES = {
    "machines": 128,
    "steps": 384,
    "qualifications": 4096,
    "slots": 128,
    "windows": 256,
    "tools": 512,
    "operations": 32,
    "cells": 131072,
    "lots": 4096,
    "jobs": 2048,
    "products": 32,
    "shifts": 64,
    "stretches": 32768,
    "calendars": 8,
    "resources": 128,
}


@contextmanager
def larger_buckets(sizes: Mapping[str, int]) -> Iterator[None]:
    """Meanwhile those kinds have these least sizes, so that larger factories share a program too."""
    usual = dict(MIN_BUCKET_SIZES)
    MIN_BUCKET_SIZES.update(sizes)
    try:
        yield
    finally:
        MIN_BUCKET_SIZES.update(usual)


def rounded(count: int, kind: str, bucketed: bool) -> int:
    """The next size of 2, 3, 4, 6, 8, 12..., which wastes at most a third."""
    if not bucketed:
        return max(count, 1)
    count = max(count, MIN_BUCKET_SIZES[kind])
    power = 1 << (count - 1).bit_length()
    return power * 3 // 4 if count <= power * 3 // 4 else power


def on_host(values: object, dtype: type | np.dtype = np.int32) -> Array:
    """A NumPy array, which compiled programs take in place of a JAX one. Making it does not start JAX."""
    return cast(Array, np.asarray(values, dtype))


def padded(
    values: Sequence[float] | np.ndarray, length: int, fill: float = 0, dtype: type = np.int32
) -> Array:
    array: np.ndarray = np.full(length, fill, dtype)
    array[: len(values)] = values
    return on_host(array, dtype)


def table(kind: type[T], rows: Sequence[Row], length: int, floats: tuple[str, ...] = ()) -> T:
    """A named tuple of padded columns, from rows that must each have every one of them."""
    return kind(
        **{
            name: padded(
                [row[name] for row in rows], length, dtype=np.float32 if name in floats else np.int32
            )
            for name in kind.__annotations__
        }
    )
