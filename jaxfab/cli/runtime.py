"""Set up JAX for a command: its devices, and a cache of compiled programs that outlives the process."""

import logging
import os
import sys

from jaxfab.cli.console import say
from jaxfab.common.cache import use_cache

_STANDARD = {  # as `xla/devices.py` has them
    "JAX_ENABLE_X64": "0",
    "JAX_NUMPY_RANK_PROMOTION": "allow",
    "JAX_NUMPY_DTYPE_PROMOTION": "standard",
    "JAX_DEFAULT_PRNG_IMPL": "threefry2x32",
    "JAX_THREEFRY_PARTITIONABLE": "1",
}


def set_up_jax() -> None:
    """Call it before JAX is imported. The user's own choice of cache and platform wins."""
    os.environ.setdefault("JAX_PLATFORMS", "cpu")  # so that a GPU build claims no memory there
    os.environ.update(_STANDARD)
    use_cache()
    log = logging.getLogger("jaxfab")
    if sys.stderr is not None and sys.stderr.isatty() and not log.handlers:
        log.addHandler(_Notices())
        log.setLevel(logging.INFO)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def use_devices(count: int | None) -> None:
    if count is not None:
        from jaxfab.xla.devices import use_cores

        use_cores(count)
