"""Weights as one `.npz` file, which loads without Orbax and can hold no code."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxfab.common.atomic import write_atomic
from jaxfab.common.errors import InputError

Weights = Mapping[str, Any]  # nested dicts of arrays
FORMAT = 3  # 1 has no such entry. Each has another leader in `fast`, and 3 may hold a user's programs
LOTS_FOLLOWER = "lots_follower"  # among the weights and the programs: a user's network for the lots view
ACTING = (
    "follower",
    "leader",
    "features",
    LOTS_FOLLOWER,
)  # the programs that act. Others serve training alone


def flat_weights(weights: Weights, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for key, value in weights.items():
        if isinstance(value, Mapping):
            yield from flat_weights(value, f"{prefix}{key}/")
        else:
            yield f"{prefix}{key}", np.asarray(value)


def write_weights(weights: Weights, path: Path) -> None:
    arrays: dict[str, Any] = dict(flat_weights(weights), format=FORMAT)
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    write_atomic(path, buffer.getvalue())


def nested_weights(arrays: Mapping[str, np.ndarray], separator: str = "/") -> Weights:
    branches = {name.partition(separator)[0] for name in arrays if separator in name}
    return {name: array for name, array in arrays.items() if separator not in name} | {
        branch: nested_weights(
            {
                name.partition(separator)[2]: x
                for name, x in arrays.items()
                if name.startswith(branch + separator)
            },
            separator,
        )
        for branch in sorted(branches)
    }


def read_weights(path: Path) -> Weights:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        for array in arrays.values():
            np.isfinite(array)  # raises unless it holds numbers
        version, weights = int(arrays.pop("format", 1)), nested_weights(arrays)
    except FileNotFoundError:
        raise InputError(f"{path}: is missing") from None
    except Exception as error:  # NumPy and zipfile raise a dozen kinds for damaged bytes
        raise InputError(f"{path}: is damaged, or holds more than plain arrays") from error
    if version > FORMAT:
        raise InputError(f"{path}: has format {version}, and this jaxfab reads {FORMAT}; upgrade it")
    return weights
