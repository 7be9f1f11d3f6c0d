"""The policy that ships with the package. `benchmarks/train_bundled.py` remakes it."""

from pathlib import Path

from jaxfab.policies.weights import Weights, read_weights

PATH = Path(__file__).with_name("bundled.npz")


def bundled_weights() -> Weights:
    return read_weights(PATH)
