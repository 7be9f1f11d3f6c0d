"""Compile several programs at once. XLA compiles each on one core, and lets go of the GIL meanwhile."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from jaxfab.xla.devices import on_the_cores


def side_by_side(here: Callable[[], object], beside: Callable[[], object]) -> None:
    """Neither may exchange values between devices: XLA aborts if one of those is kept busy for long."""
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(on_the_cores()(beside))  # JAX's settings belong to a thread
        here()
        other.result()
