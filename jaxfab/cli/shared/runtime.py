"""Set up JAX for a command: its devices, and a cache of compiled programs that outlives the process."""

import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([\w.-]+)'")
_STANDARD = {  # as `xla/settings.py` has them
    "JAX_ENABLE_X64": "0",
    "JAX_NUMPY_RANK_PROMOTION": "allow",
    "JAX_NUMPY_DTYPE_PROMOTION": "standard",
    "JAX_DEFAULT_PRNG_IMPL": "threefry2x32",
    "JAX_THREEFRY_PARTITIONABLE": "1",
}


def use_cache() -> None:
    """Call it before JAX is imported. The user's own choice of cache and platform wins."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # XLA logs a false alarm for each cached program
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAX_PLATFORMS", "cpu")  # so that a GPU build claims no memory there
    os.environ.update(_STANDARD)
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    warnings.filterwarnings("always", _UNREADABLE.pattern)
    warnings.showwarning = partial(_mend_or_show, warnings.showwarning)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)


def _mend_or_show(show: Callable[..., None], message: Warning | str, *where: object) -> None:
    """JAX compiles past a damaged entry, but never writes over one. It names only the entry's function."""
    if not (found := _UNREADABLE.match(str(message))):
        return show(message, *where)
    folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR", ""))
    try:
        for entry in folder.glob(f"{found[1]}-*-cache"):
            entry.unlink(missing_ok=True)
    except OSError as error:
        show(f"{folder}: a compiled program is damaged and cannot be removed: {error.strerror}", *where)
    else:
        show(f"{folder}: a compiled program was damaged, and is compiled again", *where)


def use_devices(count: int | None) -> None:
    if count is not None:
        from jaxfab.xla.devices import use_cores

        use_cores(count)


def cache_folder() -> Path | None:
    """None where the user has no folder to write in. It is private, since its programs get run."""
    with suppress(OSError, RuntimeError):
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (base if base.is_absolute() else Path.home() / ".cache") / "jaxfab"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return None
