"""Orbax checkpoints that appear whole or not at all, with checksums, and the fall back past damaged ones."""

import hashlib
import json
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfab.common.atomic import atomic_path
from jaxfab.common.errors import InputError, warn
from jaxfab.policies.weights import Weights
from jaxfab.runs.folder import discard
from jaxfab.runs.metrics import Row, metrics_csv, read_metrics
from jaxfab.training.methods import TrainingState

if TYPE_CHECKING:
    from orbax.checkpoint import Checkpointer

Leaf = jax.Array | np.ndarray | np.number | float
_KEPT = 2
_PLAIN = re.compile(r"([A-Za-z]:)?[\w./\\-]+", re.ASCII)
_MANIFEST, _OWN_PART = "manifest.ocdbt", "ocdbt.process_0"
_SUMS = "checksums.json"


class Position(NamedTuple):
    """How far a run has come."""

    rows: Sequence[Row] = ()  # one for each round
    share: float = 0.0  # of the budget; 1 when the run is finished


class Checkpoints:
    """A folder with one subfolder for each checkpoint, named by its number of rounds."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def save(self, position: Position, state: object, best: Weights) -> None:
        target = self._folder / f"{len(position.rows):08}"
        # Orbax refuses empty arrays; `restore` takes them from the fresh state.
        arrays = {name: array for name, leaf in _named_leaves(state) if (array := _to_numpy(leaf)).size}
        with atomic_path(target) as draft:
            draft.mkdir()
            (draft / "metrics.csv").write_text(metrics_csv(position.rows), encoding="utf-8")
            (draft / "position.json").write_text(json.dumps({"share": position.share}))
            for name, tree in (("state", arrays), ("policy", jax.tree.map(_to_numpy, best))):
                with _orbax(f"{target}: cannot be written") as orbax, _plainly_named(draft / name) as path:
                    orbax.save(path, tree)
            (draft / _SUMS).write_text(json.dumps(_checksums(draft), indent=1))
            for file in _files(draft):
                with file.open("rb+") as stream:
                    os.fsync(stream.fileno())
        older = [path for path in self._newest_first() if path.name < target.name]
        newer = [path for path in self._newest_first() if path.name > target.name]  # damaged, or not passed
        for path in newer + older[_KEPT - 1 :]:
            with suppress(InputError):
                discard(path)

    def last_good(self) -> Path | None:
        """None if there are no checkpoints. Raises InputError if all are damaged."""
        found = self._newest_first()
        for path in found:
            if not (cause := _damage(path)):
                return path
            warn(f"{path}: this checkpoint is damaged, and is passed over: {cause}")
        if found:
            raise InputError(f"{self._folder}: every checkpoint is damaged")
        return None

    def _newest_first(self) -> list[Path]:
        return sorted(self._folder.glob("[0-9]" * 8), reverse=True)


def read_position(checkpoint: Path) -> Position:
    share = json.loads((checkpoint / "position.json").read_bytes())["share"]
    return Position(read_metrics(checkpoint / "metrics.csv"), share)


def read_best(checkpoint: Path) -> Weights:
    return _read_tree(checkpoint / "policy")


def restore(
    checkpoint: Path,
    fresh: TrainingState,
    migrate: Callable[[Mapping[str, np.ndarray]], TrainingState | None] | None = None,
) -> TrainingState:
    """The saved state, with the structure of `fresh` and on its devices.

    `migrate` is given the arrays, each named by its path with dashes, and may make the state of older ones.
    """
    arrays = _read_tree(checkpoint / "state")
    if migrate and (migrated := migrate(arrays)) is not None:
        return migrated
    leaves = []
    for name, leaf in _named_leaves(fresh):
        like = _to_numpy(leaf)
        saved = arrays.get(name) if like.size else like
        if saved is None or (np.shape(saved), np.asarray(saved).dtype) != (like.shape, like.dtype):
            raise InputError(
                f"{checkpoint}: does not fit this version's training state, at {name}. "
                "Resume with the versions in the run's run.json"
            )
        leaves.append(_placed_like(np.asarray(saved), leaf))
    return jax.tree.unflatten(jax.tree.structure(fresh), leaves)


def _named_leaves(state: object) -> Iterator[tuple[str, Leaf]]:
    for path, leaf in jax.tree_util.tree_leaves_with_path(state):
        yield jax.tree_util.keystr(path, simple=True, separator="-").replace("/", "-"), leaf


def _is_key(leaf: Leaf) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _to_numpy(leaf: Leaf) -> np.ndarray:
    return np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)


def _placed_like(saved: np.ndarray, leaf: Leaf) -> Leaf:
    if not isinstance(leaf, jax.Array):
        return saved if isinstance(leaf, np.ndarray) else type(leaf)(saved.item())
    array = jax.random.wrap_key_data(jnp.asarray(saved)) if _is_key(leaf) else saved
    if not leaf.committed:
        return jax.device_put(array)
    return jax.make_array_from_callback(leaf.shape, leaf.sharding, lambda index: array[index])


def _read_tree(path: Path) -> Weights:
    with _orbax(f"{path}: cannot be read") as orbax, _plainly_named(path.resolve()) as plain:
        _complete(plain)
        return orbax.restore(plain)


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """Orbax takes a path for a pattern here and a URL there. So it gets a copy, unless the name is plain."""
    if _PLAIN.fullmatch(str(path)) and not _is_unmerged(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="jaxfab-") as folder:
        copy, exists = Path(folder).resolve() / "tree", path.exists()
        if exists:
            shutil.copytree(path, copy)
        yield copy
        if not exists:
            shutil.move(copy, path)


def _is_unmerged(path: Path) -> bool:
    return (path / _OWN_PART).is_dir() and not (path / _MANIFEST).exists()


def _complete(path: Path) -> None:
    """Version 0.2 left checkpoints unmerged in a folder with brackets. One process's part is all."""
    if _is_unmerged(path):
        shutil.copytree(path / _OWN_PART, path, dirs_exist_ok=True)


@contextmanager
def _orbax(failure: str) -> Iterator["Checkpointer"]:
    """A checkpointer of NumPy arrays that waits for no other process."""
    import orbax.checkpoint as ocp

    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    log = logging.getLogger("absl")
    muted, log.disabled = log.disabled, True  # it logs with a traceback what it then raises
    try:
        handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
        with ocp.Checkpointer(handler, multiprocessing_options=alone) as checkpointer:
            yield checkpointer
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        # TensorStore wraps the system's error in several lines of its own.
        full = [cause for cause in ("No space left on device", "File too large") if cause in str(error)]
        raise InputError(f"{failure}: {full[0] if full else str(error)[:300]}") from error
    finally:
        log.disabled = muted


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _checksums(folder: Path) -> dict[str, str]:
    sums = {}
    for file in _files(folder):
        with file.open("rb") as stream:
            sums[file.relative_to(folder).as_posix()] = hashlib.file_digest(stream, "sha256").hexdigest()
    return sums


def _damage(checkpoint: Path) -> str:
    try:
        expected, found = json.loads((checkpoint / _SUMS).read_bytes()), _checksums(checkpoint)
        for name, digest in expected.items():
            if found.get(name) != digest:
                return f"{name} {'has changed' if name in found else 'is missing'}"
        read_position(checkpoint)
    except (OSError, ValueError, AttributeError, KeyError, TypeError, RecursionError):
        return "its records cannot be read"
    return "" if expected else f"{_SUMS} is empty"
