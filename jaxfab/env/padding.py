"""Round array sizes up, so that similar factories share one compiled program.

Loops run over true counts, so padding costs memory and no time.
"""

from typing import Any

import numpy as np

# The least size of each kind of array in a roomy plant: most factories fit, and so share programs.
ROOMY = {
    "machines": 128,
    "steps": 384,
    "entries": 4096,
    "slots": 128,
    "windows": 256,
    "tools": 512,
    "operations": 32,
    "cells": 131072,
    "lots": 4096,
    "jobs": 2048,
    "products": 32,
    "shifts": 64,
}


def rounded(count: int, kind: str, roomy: bool) -> int:
    """The next size of 2, 3, 4, 6, 8, 12..., which wastes at most a third."""
    if not roomy:
        return max(count, 1)
    count = max(count, ROOMY[kind])
    power = 1 << (count - 1).bit_length()
    return power * 3 // 4 if count <= power * 3 // 4 else power


def padded(values: Any, length: int, fill: float = 0, dtype: type = np.int32) -> Any:
    array: np.ndarray = np.full(length, fill, dtype)
    array[: len(values)] = values
    return array


def table(kind: Any, rows: list[tuple[Any, ...]], length: int, floats: tuple[str, ...] = ()) -> Any:
    """A tuple of padded columns from rows."""
    columns = list(zip(*rows, strict=True)) or [()] * len(kind._fields)
    return kind(
        *(
            padded(column, length, dtype=np.float32 if name in floats else np.int32)
            for name, column in zip(kind._fields, columns, strict=True)
        )
    )
