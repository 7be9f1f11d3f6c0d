"""Drive a trainer round by round, until its budget is spent or a signal stops it."""

import statistics
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from typing import Generic

from jaxfab.common.errors import InputError, warn
from jaxfab.policies.weights import write_weights
from jaxfab.runs.checkpoints import Checkpoints, Position, read_best, read_position, restore
from jaxfab.runs.config import RunConfig
from jaxfab.runs.distributed import agree, is_writer
from jaxfab.runs.folder import Run
from jaxfab.runs.metrics import MetricsFile, Row, TensorBoard, new_row
from jaxfab.runs.stopping import Stopped, StopSignals
from jaxfab.training.methods import Migrating, Trainer, TrainingState

# Share out a budget of episodes or of minutes among the rounds.


def next_share(
    config: RunConfig, share: float, episodes: int, seconds: float, lately: Sequence[float]
) -> float:
    """The share of the budget that is spent after the next round, which brings the count to `episodes`.

    `seconds` have gone so far, and `lately` holds the lengths of recent rounds that compiled nothing.
    """
    if config.minutes is None:
        return min(episodes / (config.episodes or 1), 1.0)
    left, length = 60 * config.minutes - seconds, statistics.median(lately) if lately else 1e-3
    if left < 1.5 * length:
        return 1.0
    # What is left of the share goes over the time that is left, so compiling uses up no learning rate.
    return share + (1 - share) * length / left


def train_run(
    run: Run,
    trainer: Trainer[TrainingState],
    *,
    started: float,
    signals: StopSignals,
    checkpoint_seconds: float,
    tensorboard: bool = False,
    progress: Callable[[float, Row], None] | None = None,
) -> Position:
    """Go on from the last good checkpoint, if any. Time counts from `started`, on the monotonic clock."""
    state, (earlier, share) = _take_up(run, trainer)
    rows = list(earlier)
    started -= rows[-1]["seconds"] if rows else 0
    saver = _Saver(run, trainer, checkpoint_seconds)
    metrics = MetricsFile(run.metrics_file)
    if rows and is_writer():
        metrics.update(rows)
    lately: deque[float] = deque(maxlen=9)

    with (
        closing(TensorBoard(run.tensorboard, rows)) if tensorboard and is_writer() else nullcontext() as board
    ):
        while share < 1:
            begun = time.monotonic()
            done, planned = int(rows[-1]["episodes"]) if rows else 0, trainer.episodes_per_round
            end, stop = agree(
                next_share(run.config, share, done + planned, begun - started, lately), signals.number
            )
            if stop:
                if len(rows) > max(len(earlier), saver.rounds):
                    saver.save(Position(rows, share), state)
                raise Stopped(run.folder, stop)
            state, figures = trainer.round(state, share, end)
            figures = {name: float(value) for name, value in figures.items()}  # waits for the devices
            length, played = time.monotonic() - begun, int(figures.pop("episodes", planned))
            # A round that was shorter than planned leaves the rest of a budget of episodes to the next.
            budget = run.config.episodes
            share = min(end, (done + played) / budget) if budget and played else end
            if "dispatches" in figures:
                figures["dispatches_per_second"] = figures["dispatches"] / max(length, 1e-6)
            if len(rows) > len(earlier):
                lately.append(length)
            rows.append(new_row(done + played, time.monotonic() - started, figures))
            if is_writer():
                metrics.update(rows)
            if board:
                board.add(rows[-1])
            if share < 1:
                saver.save_if_due(Position(rows, share), state)
            else:
                saver.save(Position(rows, share), state)
            if progress:
                progress(share, rows[-1])
    return Position(rows, share)


def _take_up(run: Run, trainer: Trainer[TrainingState]) -> tuple[TrainingState, Position]:
    try:
        checkpoint = Checkpoints(run.checkpoints).last_good()
    except InputError as error:
        raise InputError(f"{error}. Remove that folder to train this run again from its beginning") from None
    if checkpoint is None:
        return trainer.init(), Position()
    if is_writer():
        write_weights(read_best(checkpoint), run.policy_file)
    migrate = trainer.migrated if isinstance(trainer, Migrating) else None
    return restore(checkpoint, trainer.init(), migrate), read_position(checkpoint)


class _Saver(Generic[TrainingState]):
    """Saves after the first round, so that a faulty disk shows at once, and from then on by the clock."""

    def __init__(self, run: Run, trainer: Trainer[TrainingState], seconds: float) -> None:
        self._run, self._trainer, self._seconds = run, trainer, seconds
        self._due = 0.0
        self.rounds = 0  # in the last checkpoint that it wrote

    def save_if_due(self, position: Position, state: TrainingState) -> None:
        if time.monotonic() < self._due:
            return
        try:
            self.save(position, state)
        except InputError as error:
            warn(f"{error}. Training goes on, and will try again")

    def save(self, position: Position, state: TrainingState) -> None:
        if not is_writer():
            return
        try:
            best = self._trainer.best(state)
            Checkpoints(self._run.checkpoints).save(position, state, best)
            self.rounds = len(position.rows)
            write_weights(best, self._run.policy_file)
        except InputError as error:
            raise InputError(f"{error}. --resume would go on from the last good checkpoint") from error
        finally:
            self._due = time.monotonic() + self._seconds
