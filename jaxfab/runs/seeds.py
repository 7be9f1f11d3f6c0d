"""Make or take up the runs of `--seeds`. Each is then trained as a resumed run is."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from jaxfab.common.errors import InputError, warn
from jaxfab.runs.distributed import writers_folder
from jaxfab.runs.folder import Run, Seeds, discard, fresh_folder
from jaxfab.runs.request import Request
from jaxfab.runs.session import check_resume


@contextmanager
def seed_runs(
    request: Request, count: int | None, out: str | None, *, resume: bool, overwrite: bool
) -> Iterator[Seeds]:
    """All are made at once, so that they share one reading of the input, and `--resume` needs no flags."""
    check_resume(out, resume, overwrite)
    with ExitStack() as stack:
        folder, new = writers_folder(lambda: _claim(request, count, out, resume, overwrite, stack))
        group = Seeds(folder)
        try:
            yield group
        except InputError:
            if new and not any(group.run(seed).metrics_file.exists() for seed in group.read()):
                _clear(group)  # or the mended command would find its folder taken
            raise


def _claim(
    request: Request, count: int | None, out: str | None, resume: bool, overwrite: bool, stack: ExitStack
) -> tuple[Path, bool]:
    """The folder, locked until `stack` closes, and whether all its runs are new."""
    if out is not None and Run(out).exists():
        raise InputError(f"{out}: holds a single run, and --seeds needs a folder of its own")
    if out is not None and resume and Seeds(out).exists():
        stack.enter_context(Run(out).locked())
        _take_up(Seeds(out), request, count)
        return Path(out), False
    config, factory, initial = request.resolve()
    configs = [replace(config, seed=config.seed + number) for number in range(count or 1)]
    group = Seeds(fresh_folder(config.method) if out is None else out)
    stack.enter_context(Run(group.folder).locked())
    runs = [group.run(one.seed) for one in configs]
    _make_room(group, runs, overwrite)
    if resume:
        warn(f"{group.folder}: holds no runs to resume, so new ones begin")
    group.write([one.seed for one in configs])
    for run, one in zip(runs, configs, strict=True):
        with run.locked():
            run.create(one, factory, initial)
    return group.folder, True


def _take_up(group: Seeds, request: Request, count: int | None) -> None:
    """Check the flags against the runs that are there, and make any others as the first of them was."""
    stored = group.read()
    if request.seed not in (None, stored[0]) or (count or len(stored)) < len(stored):
        raise InputError(
            f"{group.folder}: holds the seeds {stored[0]} to {stored[-1]}. "
            "Resuming can add seeds after them, but not change or drop any"
        )
    runs = {seed: group.run(seed) for seed in range(stored[0], stored[0] + (count or len(stored)))}
    held = {seed: run for seed, run in runs.items() if run.exists()}
    for seed, run in held.items():
        replace(request, seed=seed).refuse_conflicts(run)
    if first := next(iter(held.values()), None):
        config, factory, initial = first.config, first.factory, first.initial_weights()
    else:
        config, factory, initial = request.resolve()
    for seed in sorted(runs.keys() - held.keys()):
        with runs[seed].locked():
            runs[seed].create(replace(config, seed=seed), factory, initial)
    group.write(list(runs))


def _make_room(group: Seeds, runs: list[Run], overwrite: bool) -> None:
    held = [run for run in (*runs, *map(group.run, group.read())) if run.exists()]
    if held and not overwrite:
        resume = "Continue with --resume, replace it" if group.exists() else "Replace it"
        raise InputError(
            f"{held[0].folder}: already holds a run. {resume} with --overwrite, or give another --out"
        )
    for run in held:
        _ = Run(run.folder).config  # what cannot be read as a run may be someone else's files
    if group.exists():
        _clear(group)
    for file in filter(os.path.lexists, group.results):
        raise InputError(f"{file}: is not part of a run and would be overwritten; use a new folder")


def _clear(group: Seeds) -> None:
    for run in filter(Run.exists, map(group.run, group.read())):
        with run.locked():
            run.remove()
        with suppress(OSError):  # the folder stays if the user has put something in it
            (run.folder / ".lock").unlink(missing_ok=True)
            run.folder.rmdir()
    for file in (*group.results, group.file):
        discard(file)
