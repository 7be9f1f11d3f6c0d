"""Set up JAX for a command: its devices, and a cache of compiled programs that outlives the process."""

import os
import warnings
from contextlib import suppress
from pathlib import Path


def use_cache() -> None:
    """Call it before JAX is imported. The user's own environment variables win."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # XLA logs a false alarm for each cached program
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)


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
