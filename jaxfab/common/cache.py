"""The folder in which compiled programs outlive a process."""

import os
import re
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([\w.-]+)'")
_FOLDER, _LEAST_SECONDS = "JAX_COMPILATION_CACHE_DIR", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"


def use_cache() -> None:
    """Keep compiled programs where the commands keep theirs, so that a later process need not compile them.

    It applies to all of this process's JAX programs. A folder that you have chosen for JAX is kept.
    """
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # XLA logs a false alarm for each cached program
    os.environ.setdefault(_LEAST_SECONDS, "0")
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    warnings.filterwarnings("always", _UNREADABLE.pattern)
    warnings.showwarning = partial(_mend_or_show, warnings.showwarning)
    jax = sys.modules.get("jax")
    chosen = (jax and jax.config.jax_compilation_cache_dir) or os.environ.get(_FOLDER)
    if chosen is None and (folder := cache_folder()):
        chosen = str(folder)
    if chosen:
        os.environ[_FOLDER] = chosen
    if chosen and jax and not jax.config.jax_compilation_cache_dir:  # it read the environment on import
        from jax.experimental.compilation_cache import compilation_cache

        jax.config.update(_LEAST_SECONDS.lower(), float(os.environ[_LEAST_SECONDS]))
        compilation_cache.set_cache_dir(chosen)
        compilation_cache.reset_cache()


def cache_folder() -> Path | None:
    """None where the user has no folder to write in. It is private, since its programs get run."""
    with suppress(OSError, RuntimeError):
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (base if base.is_absolute() else Path.home() / ".cache") / "jaxfab"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return None


def _mend_or_show(show: Callable[..., None], message: Warning | str, *where: object) -> None:
    """JAX compiles past a damaged entry, but never writes over one. It names only the entry's function."""
    if not (found := _UNREADABLE.match(str(message))):
        return show(message, *where)
    folder = Path(os.environ.get(_FOLDER, ""))
    try:
        for entry in folder.glob(f"{found[1]}-*-cache"):
            entry.unlink(missing_ok=True)
    except OSError as error:
        show(f"{folder}: a compiled program is damaged and cannot be removed: {error.strerror}", *where)
    else:
        show(f"{folder}: a compiled program was damaged, and is compiled again", *where)
