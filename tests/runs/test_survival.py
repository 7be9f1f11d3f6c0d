"""Runs that are killed, in one process and in two."""

import signal

from jaxfab.runs.folder import Run
from jaxfab.runs.metrics import read_metrics
from tests.support.processes import finished, python, two_processes, wait_until
from tests.support.toy import drive, result, rounds_done, toy_run

TOY = ["-m", "tests.support.toy_main", "train", "--factory", "short-term", "--from-scratch"]
TOY += ["--test-episodes", "0", "--resume"]


def test_sigkill_amid_any_file_operation_changes_nothing(tmp_path):
    run = Run(tmp_path / "killed")
    command = [*TOY, "--episodes", 24, "--checkpoint-seconds", 0, "--out", run.folder]
    code, kills, err = python(*command, env={"KILL_EVERY": "23"})
    assert code == 0, err
    assert int(kills) >= 4
    assert "damaged" not in err
    alone = toy_run(tmp_path / "alone")
    drive(alone)
    assert result(run) == result(alone)
    assert not list(run.folder.rglob(".draft*"))


def test_a_signal_to_one_process_stops_all_after_saving_and_they_resume_together(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "cache"))
    run, saved = Run(tmp_path / "run"), 0
    for signalled in (1, 0):
        with two_processes(*TOY, "--minutes", 10, "--out", run.folder) as pair:
            wait_until(lambda saved=saved: rounds_done(run) > saved + 2, pair[0])
            pair[signalled].send_signal(signal.SIGTERM)
            assert [finished(process)[:2] for process in pair] == [(143, "")] * 2
        assert read_metrics(max(run.checkpoints.iterdir()) / "metrics.csv") == read_metrics(run.metrics_file)
        saved = rounds_done(run)
    assert not list(tmp_path.glob("cache/*"))  # what process 0 cached would deadlock the next start
