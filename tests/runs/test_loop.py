import errno
import os
import shutil
import signal
from dataclasses import replace
from types import SimpleNamespace

import pytest

from jaxfab import InputError, InputWarning
from jaxfab.runs import checkpoints
from jaxfab.runs.folder import Run
from jaxfab.runs.loop import next_share
from jaxfab.runs.metrics import read_metrics
from jaxfab.runs.stopping import Stopped
from tests.support.toy import Toy, drive, result, toy_run


class Crash(BaseException):
    pass


def crash():
    raise Crash


def at_round(number, action):
    return Toy(lambda now: now == number and action())


def saved(run):
    return sorted(int(path.name) for path in run.checkpoints.iterdir())


@pytest.fixture(scope="module")
def left_alone(tmp_path_factory):
    run = toy_run(tmp_path_factory.mktemp("alone") / "run")
    drive(run)
    return run


@pytest.fixture
def run(tmp_path):
    return toy_run(tmp_path / "run")


def test_metrics_have_a_row_for_each_round_and_gaps_for_absent_figures(left_alone):
    assert left_alone.metrics_file.read_text().startswith("episodes,seconds,loss,validation\n4,")
    rows = read_metrics(left_alone.metrics_file)
    assert [row["episodes"] for row in rows] == [4, 8, 12, 16, 20, 24]
    assert [row["episodes"] for row in rows if "validation" in row] == [12, 24]


class Uneven(Toy):
    """Its rounds have these counts of episodes, whatever it has announced."""

    def __init__(self, counts):
        super().__init__()
        self.counts, self.ends = iter(counts), []

    def round(self, state, begin, end):
        self.ends.append(end)
        count = next(self.counts)
        return state, {"episodes": count} | ({"dispatches": 50 * count} if count > 1 else {})


@pytest.mark.parametrize(
    ("counts", "totals", "ends"),
    [([10, 1, 9, 2, 2], [10, 11, 20, 22, 24], [4, 14, 15, 24, 24]), ([30, 4], [30, 34], [4, 24])],
)
def test_a_rounds_own_count_of_episodes_wins_and_the_last_round_knows_that_it_is(run, counts, totals, ends):
    trainer = Uneven(counts)
    drive(run, trainer)
    assert [row["episodes"] for row in read_metrics(run.metrics_file)] == totals
    assert trainer.ends == [end / 24 for end in ends]


def test_a_round_with_dispatches_gets_their_rate(run, monkeypatch):
    trainer = Uneven([10, 1, 9, 4])
    clock = SimpleNamespace(monotonic=lambda: 2.0 * len(trainer.ends))  # each round takes two seconds
    monkeypatch.setattr("jaxfab.runs.loop.time", clock)
    drive(run, trainer)
    assert [row.get("dispatches_per_second") for row in read_metrics(run.metrics_file)] == [
        250,
        None,
        225,
        100,
    ]


@pytest.mark.parametrize("number", [1, 4])
def test_a_crash_loses_only_time(run, left_alone, number):
    with pytest.raises(Crash):
        drive(run, at_round(number, crash))
    drive(run)
    assert result(run) == result(left_alone)
    seconds = [row["seconds"] for row in read_metrics(run.metrics_file)]
    assert seconds == sorted(seconds)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_round_in_hand_and_the_run_can_move(run, left_alone, number, monkeypatch):
    handler = signal.getsignal(number)
    with pytest.raises(Stopped) as stop:
        drive(run, at_round(3, lambda: signal.raise_signal(number)))
    assert (stop.value.number, saved(run), signal.getsignal(number)) == (number, [1, 3], handler)
    monkeypatch.chdir(run.folder.parent)
    os.rename("run", "moved [1]")
    drive(Run("moved [1]"), at_round(3, crash))
    assert result(Run("moved [1]")) == result(left_alone)


def test_a_finished_run_trains_no_further_and_mends_its_files(left_alone, tmp_path):
    run = Run(shutil.copytree(left_alone.folder, tmp_path / "copy"))
    run.policy_file.unlink()
    run.metrics_file.write_text("episodes,sec")
    drive(run, Toy(lambda _: crash()))
    assert result(run) == result(left_alone)


def flip_a_bit(checkpoint):
    file = max((path for path in checkpoint.glob("state/**/d/*")), key=os.path.getsize)
    data = file.read_bytes()
    file.write_bytes(data[:-1] + bytes([data[-1] ^ 1]))


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda checkpoint: shutil.rmtree(checkpoint / "state"),
        lambda checkpoint: (checkpoint / "checksums.json").write_text("[]"),
    ],
)
def test_a_damaged_checkpoint_is_named_and_passed_over(left_alone, tmp_path, damage):
    run = Run(shutil.copytree(left_alone.folder, tmp_path / "copy"))
    damage(run.checkpoints / "00000006")
    with pytest.warns(InputWarning, match="00000006: this checkpoint is damaged"):
        drive(run, at_round(1, crash))
    assert result(run) == result(left_alone)


def test_the_policy_is_kept_when_every_checkpoint_is_damaged(left_alone, tmp_path):
    run = Run(shutil.copytree(left_alone.folder, tmp_path / "copy"))
    for checkpoint in run.checkpoints.iterdir():
        flip_a_bit(checkpoint)
    with pytest.warns(InputWarning), pytest.raises(InputError, match="every checkpoint is damaged"):
        drive(run)
    assert result(run) == result(left_alone)


def test_a_full_disk_keeps_the_last_good_checkpoints(run, left_alone, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with (
        pytest.warns(InputWarning, match="No space left.*Training goes on"),
        pytest.raises(InputError, match=r"No space left.*--resume"),
    ):
        drive(run, at_round(5, lambda: monkeypatch.setattr(os, "fsync", full)), checkpoint_seconds=0)
    assert saved(run) == [3, 4]
    monkeypatch.undo()
    drive(run)
    assert result(run) == result(left_alone)


def test_a_state_of_another_shape_is_refused(left_alone):
    state = Toy().init()
    state["weights"]["w"] = state["weights"]["w"][:2]
    with pytest.raises(InputError, match=r"does not fit .* weights-w"):
        checkpoints.restore(left_alone.checkpoints / "00000006", state)


def test_a_second_trainer_is_kept_out(run):
    with pytest.raises(InputError, match="another process is training"):
        drive(run, at_round(1, lambda: drive(Run(run.folder))))


def test_tensorboard_gets_the_curves(run):
    pytest.importorskip("tensorboardX")
    drive(run, tensorboard=True)
    (events,) = run.tensorboard.iterdir()
    assert events.read_bytes().count(b"loss") == 6


def test_minutes_end_on_time_and_compiling_takes_no_share(left_alone):
    config = replace(left_alone.config, minutes=1.0, episodes=None)
    shares, seconds, lately = [next_share(config, 0, 0, 0, [])], 40, []
    while shares[-1] < 1:
        shares.append(next_share(config, shares[-1], 0, seconds, lately))
        seconds, lately = seconds + 2, [2]
    assert seconds == 60
    assert shares == pytest.approx([0, *(i / 9 for i in range(10))], abs=1e-3)


@pytest.mark.parametrize("name", ["Plant [2026]", "50% a%20b #1 ?x=*", "\u5de5\u5834 \u00e9 {a} 'b' a:b|c"])
def test_a_run_resumes_in_a_folder_of_any_name(name, left_alone, tmp_path):
    run = toy_run(tmp_path / name / "run")
    with pytest.raises(Crash):
        drive(run, at_round(3, crash))
    assert saved(run)
    drive(run)
    assert result(run) == result(left_alone)


def test_a_checkpoint_that_was_never_merged_is_read(left_alone, tmp_path):
    """As version 0.2 left those in a folder with brackets."""
    checkpoint = shutil.copytree(max(left_alone.checkpoints.iterdir()), tmp_path / "copy")
    whole = checkpoints.read_best(checkpoint)
    (checkpoint / "policy" / "manifest.ocdbt").unlink()
    shutil.rmtree(checkpoint / "policy" / "d")
    assert str(checkpoints.read_best(checkpoint)) == str(whole)
