"""Stacks of separate two-layer networks. Samples lie on the last axis, where a CPU's vectors run."""

from collections.abc import Sequence
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

Shape = tuple[int, ...]
Network = dict[str, Array]  # w0, b0, w1, b1, w2, b2, each with the stack on its first axis


def network_shapes(stack: int, sizes: Sequence[int]) -> dict[str, Shape]:
    shapes: dict[str, Shape] = {}
    for layer, (inputs, outputs) in enumerate(pairwise(sizes)):
        shapes |= {f"w{layer}": (stack, outputs, inputs), f"b{layer}": (stack, outputs, 1)}
    return shapes


def first_values(random: np.random.Generator, name: str, shape: Shape) -> np.ndarray:
    """He's initialisation, halved in the last layer. A tiny last layer would mute what the others learn."""
    if not name.startswith("w"):
        return np.zeros(shape, np.float32)
    scale = (0.5 if name == "w2" else 1.0) * (2 / shape[-1]) ** 0.5
    return random.standard_normal(shape, np.float32) * np.float32(scale)


def lowered(network: Network, precision: DTypeLike) -> Network:
    """The network with its matrices rounded once, for many passes."""
    return {name: _rounded(x, precision) if name.startswith("w") else x for name, x in network.items()}


def forward(network: Network, inputs: Array, precision: DTypeLike | None = None) -> Array:
    """(stack, inputs, samples) to (stack, outputs, samples), with factors rounded to `precision`."""
    x, precision = inputs, jnp.dtype(precision or network["w0"].dtype)
    for layer in range(3):
        y = _product(precision, network[f"w{layer}"], x) + network[f"b{layer}"]
        x = jax.nn.relu(y)
    return y


def _rounded(x: Array, precision: DTypeLike, turned: bool = False) -> Array:
    if x.dtype == precision:
        return x.mT if turned else x
    # By its bits: XLA undoes a plain conversion to bfloat16, and then multiplies in float32.
    bits = ((lax.bitcast_convert_type(x, jnp.uint32) + 0x8000) >> 16).astype(jnp.uint16)
    return lax.bitcast_convert_type(lax.optimization_barrier(bits.mT) if turned else bits, precision)


def _dot(axes: str, a: Array, b: Array) -> Array:
    return jnp.einsum(axes, a, b, preferred_element_type=jnp.float32)


def _product_on(precision: DTypeLike, w: Array, x: Array) -> tuple[Array, tuple[Array, Array]]:
    rounded = _rounded(x, precision)
    return _dot("foi,fib->fob", _rounded(w, precision), rounded), (w, rounded)


def _product_back(precision: DTypeLike, factors: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    """JAX's own rule would widen both products to float32."""
    (w, x), dy = factors, _rounded(dy, precision)
    return _dot("fob,fib->foi", dy, x), _dot("fio,fob->fib", _rounded(w, precision, turned=True), dy)


_product = jax.custom_vjp(lambda precision, w, x: _product_on(precision, w, x)[0], nondiff_argnums=(0,))
_product.defvjp(_product_on, _product_back)
