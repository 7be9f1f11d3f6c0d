"""One sitting of training: claim the run's folder, make or resume the run, and train it."""

import json
import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

from jaxfab.common.atomic import write_atomic
from jaxfab.common.errors import InputError, warn
from jaxfab.common.settings import check_number
from jaxfab.model.factory import is_steady
from jaxfab.runs.distributed import agree, is_writer, writers_folder
from jaxfab.runs.folder import Run, Seeds, fresh_folder
from jaxfab.runs.metrics import Row
from jaxfab.runs.request import Request
from jaxfab.runs.stopping import Stopped, StopSignals
from jaxfab.training.methods import RULE, make_trainer


def train_session(
    request: Request,
    out: str | os.PathLike[str] | None,
    *,
    resume: bool,
    overwrite: bool,
    checkpoint_seconds: float,
    tensorboard: bool,
    progress: Callable[[float, Row], None] | None,
    prepare: Callable[[Run], None] | None = None,
) -> tuple[Run, Sequence[Row]]:
    """`prepare` is called while the trainer compiles, and takes nothing from the budget."""
    started = time.monotonic()
    check_resume(out, resume, overwrite)
    check_number("checkpoint_seconds", checkpoint_seconds, 0, math.inf, whole=False)
    if tensorboard and not find_spec("tensorboardX"):
        raise InputError('TensorBoard needs an extra: pip install "jaxfab[tensorboard]"')
    with ExitStack() as stack:
        folder, new = writers_folder(lambda: _claim(request, out, resume, overwrite, stack))
        run = Run(folder)
        signals = stack.enter_context(StopSignals())

        from jaxfab.runs.loop import train_run
        from jaxfab.xla.devices import on_the_cores

        stack.enter_context(on_the_cores())
        config = run.config
        try:
            initial = run.initial_weights()
            trainer = make_trainer(
                config.method, run.factory, config.demand, run.books, config.seed, config.settings, initial
            )
        except InputError:
            if new:
                run.remove()  # or the mended command would find its folder taken
            raise
        started += _get_ready(run, trainer, prepare)
        if config.minutes and is_steady(run.factory, run.books):  # its programs are the slowest to compile
            started = max(started, time.monotonic() - 60 * config.minutes / 3)
        position = train_run(
            run,
            trainer,
            started=started,
            signals=signals,
            checkpoint_seconds=checkpoint_seconds,
            tensorboard=tensorboard,
            progress=progress,
        )
        if config.method == RULE and is_writer():
            from jaxfab.runs.loading import rule_weights

            write_atomic(run.rule_file, json.dumps(rule_weights(run), indent=2) + "\n")
        if stop := agree(position.share, signals.number)[1]:  # in the last round; more work may follow
            raise Stopped(run.folder, stop)
        return run, position.rows


def _get_ready(run: Run, trainer: object, prepare: Callable[[Run], None] | None) -> float:
    """Gives the seconds for which `prepare` kept the trainer waiting."""
    from jaxfab.training.methods import Compiling
    from jaxfab.xla.devices import side_by_side

    compiled = time.monotonic()

    def compile_ahead() -> None:
        nonlocal compiled
        if isinstance(trainer, Compiling) and not run.policy_file.exists():  # a finished run needs nothing
            trainer.compile()
            compiled = time.monotonic()

    side_by_side(lambda: prepare and prepare(run), compile_ahead)
    return time.monotonic() - compiled


def check_resume(out: object, resume: bool, overwrite: bool) -> None:
    if resume and (out is None or overwrite):
        raise InputError("--resume needs the run's folder as --out, and does not go with --overwrite")


def _claim(
    request: Request, out: str | os.PathLike[str] | None, resume: bool, overwrite: bool, stack: ExitStack
) -> tuple[Path, bool]:
    """The run's folder, locked until `stack` closes, and whether the run is new."""
    if out is not None:
        Seeds(out).refuse_as_run()
    if out is not None and resume and Run(out).exists():
        run = Run(out)
        stack.enter_context(run.locked())
        request.refuse_conflicts(run)
        return run.folder, False
    config, factory, initial = request.resolve()
    run = Run(fresh_folder(config.method) if out is None else out)
    stack.enter_context(run.locked())
    if run.exists() and not overwrite:
        raise InputError(
            f"{run.folder}: already holds a run. Continue it with --resume, replace it with --overwrite, "
            "or give another --out"
        )
    if run.exists():
        _ = Run(run.folder).config  # what cannot be read as a run may be someone else's files
    if resume:
        warn(f"{run.folder}: holds no run to resume, so a new one begins")
    run.create(config, factory, initial)
    return run.folder, True
