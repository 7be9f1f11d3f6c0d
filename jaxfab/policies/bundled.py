"""The policy that ships with the package. `benchmarks/train_bundled.py` remakes it."""

from pathlib import Path
from typing import Any

import numpy as np
from flax.traverse_util import unflatten_dict

PATH = Path(__file__).with_name("bundled.npz")


def read_weights(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as arrays:
        return unflatten_dict(dict(arrays), sep="/")


def bundled_weights() -> dict[str, Any]:
    return read_weights(PATH)
