import os
import re

import pytest

import jaxfab as package
from jaxfab.cli.parser import build_parser
from jaxfab.common.cache import cache_folder
from tests.support.processes import ROOT, python

LIGHT = """
import sys, jaxfab
from jaxfab.cli import main
jaxfab.Factory, jaxfab.read_factory, jaxfab.train
open("shop.fjs", "w").write("1 1\\n1 1 1 5\\n")
for line in ("--help", "train --help", "init new", "init big --machines 9", "check --factory long-term",
             "check --factory new --orders new/orders/book.csv", "import fjsp shop.fjs --out shop"):
    assert main(line.split()) == 0, line
sys.exit(" ".join({"jax", "plotly", "matplotlib", "scipy", "orbax"} & set(sys.modules)) or 0)
"""


def test_help_and_the_commands_for_tables_load_no_jax_and_no_plotting(tmp_path):
    code, _, err = python("-c", LIGHT, cwd=tmp_path)
    assert code == 0, err


def test_every_export_exists():
    assert [getattr(package, name).__name__ for name in package.__all__] == package.__all__
    assert not hasattr(package, "nothing")


def test_train_py_is_jaxfab_train(jaxfab, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    assert python(ROOT / "train.py", "--help") == jaxfab("train --help")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("shedule", "invalid choice"),
        ("check", "--factory"),
        ("check --factory long-trem", "'long-term'"),
        ("check --factory shop --schedule x.csv", "--orders"),
        ("check --factory shop --orders none.csv", "none.csv"),
        ("train --minutes 1 --episodes 2", "not allowed with"),
        ("train --minutes 0", "above 0"),
        ("train --minutes nan", "finite"),
        ("train --episodes -3", "whole number"),
        ("train --seed 4294967296", "whole number"),
        ("train --method fsat", "did you mean 'fast'"),
        ("train --demand huge", "low, medium, high"),
        ("train --gae-lambda 0.5", "--gae-lambda: does not apply to the method fast"),
        ("train --episodes 1 --learning-rate -1", "learning_rate"),
        ("train --factory shop --hidden 8", "--from-scratch"),
        ("train --round-jobs 0", "round_jobs"),
        ("train --resume", "--out"),
        ("train --start-from nowhere", "'nowhere': no such run"),
        ("train --hidden 8 --start-from default", "--from-scratch"),
        ("train --seeds 0", "whole number"),
        ("train --seeds 2 --seed 4294967295", "the seed must be"),
        ("train --seeds 2 --resume", "--out"),
        ("train --config none.json", "none.json: no such file"),
        ("train --config shop", "shop: is not a run's folder"),
        ("train --config shop/routes.csv", "routes.csv: is damaged"),
        ("train --processes 2", "go together"),
        ("train --processes 2 --process-id 2 --coordinator 127.0.0.1:1", "from 0 to 1"),
        ("train --processes 2 --process-id 0 --coordinator 127.0.0.1", "HOST:PORT"),
        ("evaluate --factory shop --policy stay-ed", "did you mean 'stay-edd'"),
        ("evaluate --factory shop --policy shop", "not a run's folder"),
        ("evaluate --factory shop --policy shop/factory.toml", "JSON"),
        ("evaluate --factory shop --policy edd --episodes 0", "whole number"),
        ("evaluate --factory shop --policy edd --report shop/routes.csv", "is an input"),
        ("schedule shop/orders/book.csv --factory shop --effort -1", "whole number"),
        ("schedule shop/orders/book.csv --factory shop --out ./shop/orders/book.csv", "is an input"),
        ("schedule shop/orders/book.csv --factory shop --out shop/machines.csv", "is an input"),
        ("schedule shop/orders/book.csv --factory shop --out shop", "is a folder"),
        ("schedule shop/orders/book.csv --factory shop --out shop/routes.csv/a.csv", "cannot be written"),
        ("schedule shop/orders/book.csv --factory shop --out plan.html", "both the schedule and its report"),
        ("init shop", "already exists"),
        ("init new --machines 99999999", "machines must be between"),
        ("import fjsp none.fjs --out new", "none.fjs"),
        ("import fjsp none.fjs --out new --days 2", "--days: does not apply to fjsp"),
    ],
)
def test_bad_usage_exits_with_2_names_its_cause_and_writes_nothing(jaxfab, line, cause, monkeypatch):
    monkeypatch.setattr("jaxfab.runs.session.make_trainer", lambda *_: pytest.fail("training began"))
    code, out, err = jaxfab(line)
    assert (code, out) == (2, "")
    assert cause in err
    assert os.listdir() == ["shop"]


def test_ctrl_c_gives_one_line(jaxfab, monkeypatch):
    def interrupt(_, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxfab.cli.check.open_factory", interrupt)
    assert jaxfab("check --factory shop") == (130, "", "interrupted\n")


def test_a_closed_pipe_ends_a_command_silently():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        assert python("-m", "jaxfab", "check", "--factory", "short-term", stdout=pipe) == (141, None, "")


def test_the_cache_follows_xdg_and_may_be_unusable(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "jaxfab"
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert cache_folder() is None


def test_python_can_use_the_commands_cache_also_once_jax_has_started(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    assert python("-c", "import jax, jaxfab; jax.jit(abs)(1); jaxfab.use_cache(); jax.jit(abs)(1.0)")[0] == 0
    assert len(list(tmp_path.glob("jaxfab/jit_abs-*-cache"))) == 1


CACHED = """
from jaxfab.cli.runtime import set_up_jax
set_up_jax()
import os, pathlib, jax, numpy as np
def double(x): return 2 * x
def entry():
    jax.clear_caches()
    assert jax.jit(double)(np.float64(1)).dtype == np.float32
    return next(pathlib.Path(os.environ["JAX_COMPILATION_CACHE_DIR"]).glob("jit_double-*-cache"))
entry().write_bytes(entry().read_bytes()[:20])
assert entry().stat().st_size > 20
"""


def test_a_damaged_program_is_replaced_aloud_and_commands_keep_to_32_bits(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("JAX_ENABLE_X64", "1")
    code, _, err = python("-c", CACHED)
    assert code == 0 and "was damaged" in err, err


@pytest.mark.parametrize("command", ["train", "schedule", "evaluate", "check", "import", "init"])
def test_the_manual_names_every_flag(jaxfab, command):
    own_flags = jaxfab(f"{command} --help").out.split("options:")[1].split("settings of")[0]
    manual = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^  (--[a-z-]+)", own_flags, re.MULTILINE)) <= set(re.findall("--[a-z-]+", manual))


def test_leader_follower_names_the_method_that_runs_are_stored_as_fast():
    assert build_parser().parse_args(["train", "--method", "leader-follower"]).method == "fast"
