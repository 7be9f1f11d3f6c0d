"""The real trainer, through the command line."""

import io
import re
from contextlib import chdir, redirect_stdout

import pytest

from jaxfab.cli import main
from jaxfab.files.writing import write_factory
from jaxfab.runs.folder import Run
from jaxfab.runs.metrics import read_metrics
from jaxfab.scenarios.example import example_factory
from tests.support.processes import finished, started, two_processes, wait_until
from tests.support.toy import result, rounds_done

TRAIN = ["train", "--factory", "shop", "--episodes", "960", "--round-jobs", "4000", "--seed", "3"]
TRAIN += ["--queue-order", "any"]
DOOMED = ["-m", "jaxfab", *TRAIN, "--out", "killed", "--checkpoint-seconds", "0"]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """A run that was left alone, and what it printed."""
    folder = tmp_path_factory.mktemp("train")
    with chdir(folder), redirect_stdout(io.StringIO()) as out:
        write_factory(example_factory(), "shop")
        assert main([*TRAIN, "--out", "alone", "--test-episodes", "10", "--compare", "lpt"]) == 0
    return Run(folder / "alone"), out.getvalue()


def test_training_ends_with_the_policy_beside_its_rivals_and_a_report(alone):
    run, out = alone
    means, paired, _, conclusion = out[out.index("policy  ") :].split("\n\n")
    names = [line.split("  ")[0] for line in means.splitlines()[1:]]
    assert re.fullmatch(
        r"trained policy,starting policy \(bundled\),best plain rule \(\S+\),lpt", ",".join(names)
    )
    assert [line.split("  ")[0] for line in paired.splitlines()] == ["trained policy minus", *names[1:]]
    assert "the starting policy (bundled): lots on time" in " ".join(conclusion.split())
    report = run.report_file.read_text(encoding="utf-8")
    assert all(line in report for line in conclusion.replace("\n  ", " ").splitlines())


def test_a_faulty_rival_is_refused_before_training(jaxfab):
    code, _, err = jaxfab("train --factory shop --out run --compare nowhere")
    assert (code, "no such run" in err, Run("run").exists()) == (2, True, False)


def test_a_run_that_is_killed_resumes_to_exactly_the_run_left_alone(jaxfab, alone):
    with started(*DOOMED) as process:
        wait_until(lambda: rounds_done(Run("killed")) >= 7, process)
    assert rounds_done(Run("killed")) < rounds_done(alone[0])
    assert jaxfab("train --resume --out killed --test-episodes 0").code == 0
    assert result(Run("killed")) == result(alone[0])


def test_two_processes_learn_as_one_does_and_resume_after_one_is_killed(jaxfab, alone):
    with two_processes(*DOOMED) as (writer, other):
        wait_until((Run("killed").checkpoints / "00000005").exists, writer)
        other.kill()
        code, out, err = finished(writer)
    assert (code, out) == (3, "")
    assert "another process has ended" in err
    assert "Traceback" not in err
    assert jaxfab("train --resume --out killed --test-episodes 0").code == 0
    # Another layout of devices sums in another order, so the runs agree only up to rounding.
    found, expected = (read_metrics(run.metrics_file) for run in (Run("killed"), alone[0]))
    assert len(found) == len(expected)
    for name in ("reward", "entropy"):
        assert [row[name] for row in found[:6]] == pytest.approx(
            [row[name] for row in expected[:6]], rel=1e-4
        )


def test_a_retired_flag_is_accepted_and_said_to_have_no_effect(jaxfab):
    code, _, err = jaxfab("train --factory nowhere --window 9 --hopeful-credit 1 --lost-credit 1")
    assert code == 2 and "nowhere" in err.splitlines()[-1]
    assert err.count("has no effect") == 3
