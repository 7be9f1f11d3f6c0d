"""A run's folder: its layout, making it, and the lock that keeps out a second trainer."""

import errno
import itertools
import json
import os
import shutil
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from jaxfab.common.atomic import explained, write_atomic
from jaxfab.common.errors import InputError, InputWarning, warn
from jaxfab.files.grid import read_bytes
from jaxfab.files.reading import read_factory
from jaxfab.files.writing import write_factory
from jaxfab.model import Factory, Lot, limits
from jaxfab.model.rows import WIP
from jaxfab.policies.weights import Weights, read_weights, write_weights
from jaxfab.runs.config import RunConfig, config_json, read_config, read_versions
from jaxfab.runs.metrics import Row
from jaxfab.training.methods import RULE, fits

REPORT, COMPARISON = "report.html", "comparison.csv"
_DRAFTS = ".draft-"  # how `atomic_path` begins a name


class Run:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.config_file = self.folder / "run.json"
        self.factory_copy = self.folder / "factory"
        self.start_file = self.folder / "start.npz"
        self.policy_file = self.folder / "policy.npz"
        self.rule_file = self.folder / "rule.json"
        self.metrics_file = self.folder / "metrics.csv"
        self.checkpoints = self.folder / "checkpoints"
        self.tensorboard = self.folder / "tensorboard"
        self.report_file = self.folder / REPORT
        self.comparison_file = self.folder / COMPARISON
        # While this exists, the parts in the folder are leftovers of a killed `create` or `clear`.
        self._unmade = self.folder / ".unmade"

    def exists(self) -> bool:
        return os.path.exists(self.config_file) and not os.path.exists(self._unmade)

    @cached_property
    def config(self) -> RunConfig:
        return read_config(self.config_file)

    @cached_property
    def factory(self) -> Factory:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # the original has given them
            return read_factory(self.factory_copy)

    @property
    def books(self) -> list[Sequence[Lot]] | None:
        """The order books that were given in place of the factory's own demand."""
        return list(self.factory.books.values()) if self.config.orders else None

    def initial_weights(self) -> Weights | None:
        """Those of the policy that it started from, and the user's own parts."""
        return read_weights(self.start_file) if self.config.start_from or self.config.own else None

    def create(self, config: RunConfig, factory: Factory, initial: Weights | None) -> None:
        """Make a new run, in place of any that is here. `factory` comes from `training_copy`."""
        in_the_way = [part for part in self._parts() if os.path.lexists(part)]
        if in_the_way and not (self.config_file.exists() or self._unmade.exists()):
            raise InputError(
                f"{in_the_way[0]}: is not part of a run and would be overwritten; use a new folder"
            )
        self._clear()
        write_factory(factory, self.factory_copy)
        if initial is not None:
            write_weights(initial, self.start_file)
        write_atomic(self.config_file, config_json(config))
        with explained(self.folder):
            self._unmade.unlink()

    def remove(self) -> None:
        self._clear()
        with explained(self.folder):
            self._unmade.unlink()

    def _clear(self) -> None:
        with explained(self.folder):
            self._unmade.touch()
        for part in self._parts():
            discard(part)

    def _parts(self) -> list[Path]:
        return [
            *(self.config_file, self.factory_copy, self.start_file, self.policy_file, self.rule_file),
            *(self.metrics_file, self.checkpoints, self.tensorboard, self.report_file, self.comparison_file),
        ]

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder. The system frees the lock however the process ends."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.folder / ".lock")
        with explained(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            try:
                if _has_locks(self.folder / ".lock"):
                    lock.acquire(timeout=1)  # a killed trainer takes a moment to go
                else:
                    warn(
                        f"{self.folder}: its file system has no locks, so take care to train there only once"
                    )
            except Timeout:
                raise InputError(f"{self.folder}: another process is training in this folder") from None
        try:
            for folder in (self.folder, self.checkpoints):
                for draft in folder.glob(f"{_DRAFTS}*"):
                    discard(draft)
            yield
        finally:
            lock.release()


def _has_locks(path: Path) -> bool:
    """Without them filelock would leave a marker, which outlives a killed trainer and bars its resumption."""
    if sys.platform != "win32":
        import fcntl

        with path.open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


def training_copy(factory: Factory, books: Sequence[Sequence[Lot]]) -> Factory:
    """The factory with just the order books that episodes are drawn from, named so as to keep their order."""
    if not books and factory.releases:
        return replace(factory, books={WIP: factory.books[WIP]} if WIP in factory.books else {})
    if not books and not factory.demand:
        books = list(factory.books.values())
        if not books:
            raise InputError(
                f"{factory.name}: has no demand table and no order books in orders/ to train on; "
                "add either, or give order books with --orders"
            )
    return replace(factory, books={f"book-{number:05}": lots for number, lots in enumerate(books, 1)})


def fresh_folder(method: str) -> Path:
    """A new, empty folder under `runs/`."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{method}"
    folder, numbers = Path("runs", stem), itertools.count(2)
    with explained(folder):
        folder.parent.mkdir(exist_ok=True)
        while True:
            with suppress(FileExistsError):
                folder.mkdir()
                return folder
            folder = folder.with_name(f"{stem}-{next(numbers)}")


def discard(path: Path) -> None:
    """Remove a file or a folder, if it exists, so that a kill leaves no half of it under its name."""
    with explained(path):
        if path.is_symlink() or not path.is_dir():
            path.unlink(missing_ok=True)
        else:
            shutil.rmtree(path.rename(path.with_name(_DRAFTS + os.urandom(6).hex())), ignore_errors=True)


# A folder of runs that differ only in their seeds.

FORMAT = 1


class Seeds:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.file = self.folder / "seeds.json"
        self.results = self.folder / REPORT, self.folder / COMPARISON

    def exists(self) -> bool:
        return os.path.exists(self.file) and not Run(self.folder).exists()

    def run(self, seed: int) -> Run:
        return Run(self.folder / f"seed-{seed}")

    def read(self) -> list[int]:
        """The seeds, or none if this is no such folder."""
        if not self.exists():
            return []
        data = read_bytes(self.file, limits.FILE_BYTES)
        try:
            stored = json.loads(data)
            version, seeds = stored["format"], stored.get("seeds")
            newer = version > FORMAT
        except (ValueError, KeyError, TypeError, RecursionError):
            newer, seeds = False, None
        if newer:
            raise InputError(f"{self.file}: has format {version}, and this jaxfab reads {FORMAT}; upgrade it")
        if not (seeds and fits(seeds, tuple[int, ...])):
            raise InputError(f"{self.file}: is damaged, or is not the list of seeds that --seeds writes")
        return list(seeds)

    def write(self, seeds: Sequence[int]) -> None:
        write_atomic(self.file, json.dumps({"format": FORMAT, "seeds": list(seeds)}) + "\n")

    def refuse_as_run(self) -> None:
        """For a folder that was given where one run is needed."""
        if seeds := self.read():
            folders = [str(self.run(seed).folder) for seed in seeds]
            named = ", ".join(folders if len(folders) <= 6 else [*folders[:4], "...", folders[-1]])
            raise InputError(
                f"{self.folder}: holds a run for each seed, and is none itself. Its runs: {named}"
            )


# The run that `--config` repeats.


def run_to_repeat(source: str) -> Run:
    """`source` is its folder, or a file of settings in that folder: `run.json` or an edited copy."""
    if os.path.isdir(source):
        Seeds(source).refuse_as_run()
        run = Run(source)
        if not run.exists():
            raise InputError(f"{source}: is not a run's folder, since it has no {run.config_file.name}")
    else:
        run = Run(Path(source).parent)
        run.config_file = Path(source)
    _ = run.config  # a fault in the file comes before a lack of tables
    if not os.path.isdir(run.factory_copy):
        raise InputError(
            f"{run.config_file}: needs the run's copy of its factory beside it, "
            f"but {run.factory_copy} is missing; keep a run's folder whole"
        )
    return run


# How a run was made, in words, so that its report is enough to repeat it.


def start_in_words(method: str, start_from: str | None) -> str:
    if method == RULE:
        return "the best of the composite rule's built-in weights"
    if start_from is None:
        return "random weights"
    return "the bundled policy" if start_from == "default" else f"the policy of {start_from}"


def run_facts(runs: Sequence[Run], metrics: Sequence[Sequence[Row]]) -> dict[str, str]:
    """Of one run, or of several that differ only in their seeds."""
    config, factory = runs[0].config, runs[0].factory
    source = f"order books {', '.join(config.orders)}" if config.orders else f"demand {config.demand:g}"
    spent = [f"{rows[-1]['episodes']:,.0f} episodes in {rows[-1]['seconds']:,.0f} s" for rows in metrics]
    versions = read_versions(runs[0].config_file)
    return {
        "Command": config.command or "none recorded: the run began from Python, or with an earlier version",
        "Factory": f"{config.factory}, {source}, queue order {factory.queue_order}, "
        f"objective {factory.objective}",
        "Start": start_in_words(config.method, config.start_from),
        "Seeds" if len(runs) > 1 else "Seed": ", ".join(str(run.config.seed) for run in runs),
        "Budget": _budget(config) + " for each seed" * (len(runs) > 1),
        "Trained on": "; ".join(spent),
        "Settings": ", ".join(f"{name} {value}" for name, value in vars(config.settings).items()),
        "Versions": ", ".join(f"{name} {version}" for name, version in versions.items()) or "none recorded",
    }


def _budget(config: RunConfig) -> str:
    count, unit = (config.episodes, "episode") if config.minutes is None else (config.minutes, "minute")
    return f"{count:,.12g} {unit}" + "s" * (count != 1)
