"""Weights as one `.npz` file, which loads without Orbax and can hold no code."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxfab.common.atomic import write_atomic
from jaxfab.common.errors import InputError

Weights = Mapping[str, Any]  # nested dicts of arrays


def flat_weights(weights: Weights, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for key, value in weights.items():
        if isinstance(value, Mapping):
            yield from flat_weights(value, f"{prefix}{key}/")
        else:
            yield f"{prefix}{key}", np.asarray(value)


def write_weights(weights: Weights, path: Path) -> None:
    arrays: dict[str, Any] = dict(flat_weights(weights))
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    write_atomic(path, buffer.getvalue())


def read_weights(path: Path) -> Weights:
    weights: dict[str, Any] = {}
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            for name in arrays.files:
                *parents, last = name.split("/")
                branch = weights
                for parent in parents:
                    branch = branch.setdefault(parent, {})
                branch[last] = arrays[name]
                np.isfinite(branch[last])  # raises unless it holds numbers
    except FileNotFoundError:
        raise InputError(f"{path}: is missing") from None
    except Exception as error:  # NumPy and zipfile raise a dozen kinds for damaged bytes
        raise InputError(f"{path}: is damaged, or holds more than plain arrays") from error
    return weights
