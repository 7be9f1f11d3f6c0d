"""Stacks of separate two-layer networks. Samples lie on the last axis, where a CPU's vectors run."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Network = dict[str, Any]  # w0, b0, w1, b1, w2, b2, each with the stack on its first axis


def network_shapes(stack: int, sizes: Sequence[int]) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}
    for layer, (inputs, outputs) in enumerate(pairwise(sizes)):
        shapes |= {f"w{layer}": (stack, outputs, inputs), f"b{layer}": (stack, outputs, 1)}
    return shapes


def first_values(random: np.random.Generator, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """He's initialisation, with a small last layer so that an actor starts out near uniform."""
    if not name.startswith("w"):
        return np.zeros(shape, np.float32)
    scale = (0.01 if name == "w2" else 1.0) * (2 / shape[-1]) ** 0.5
    return random.standard_normal(shape, np.float32) * np.float32(scale)


def lowered(network: Network, precision: Any) -> Network:
    """The network with its matrices rounded once, for many passes."""
    return {name: x.astype(precision) if name.startswith("w") else x for name, x in network.items()}


def forward(network: Network, inputs: Array) -> Array:
    """(stack, inputs, samples) to (stack, outputs, samples). Factors have the type of `inputs`."""
    x = inputs
    for layer in range(3):
        y = _product(network[f"w{layer}"], x) + network[f"b{layer}"]
        x = jax.nn.relu(y).astype(inputs.dtype)
    return y


def _dot(axes: str, a: Array, b: Array) -> Array:
    return jnp.einsum(axes, a, b, preferred_element_type=jnp.float32)


@jax.custom_vjp
def _product(w: Array, x: Array) -> Array:
    return _dot("foi,fib->fob", w.astype(x.dtype), x)


def _product_back(factors: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    """JAX's own rule would widen both products to float32."""
    w, x = factors
    dy = dy.astype(x.dtype)
    return _dot("fob,fib->foi", dy, x), _dot("fio,fob->fib", w.mT.astype(x.dtype), dy).astype(x.dtype)


_product.defvjp(lambda w, x: (_product(w, x), (w, x)), _product_back)
