"""Time whole processes: the plain-Python baseline, and `jaxfab schedule`."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from throughput_case import Case, Result

from jaxfab.factory.generator import draw_book
from jaxfab.factory.scenarios.lookup import demand_multiplier, open_factory
from jaxfab.factory.writing import write_factory, write_orders


def python(*arguments: object, **variables: str) -> tuple[str, float]:
    """The output of a Python process, and its seconds."""
    path = [*filter(None, [os.environ.get("PYTHONPATH")]), str(Path(__file__).resolve().parents[1])]
    variables["PYTHONPATH"] = os.pathsep.join(path)
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=True)
    return done.stdout, time.perf_counter() - began


def plain_tables(case: Case, scratch: Path) -> tuple[Path, Path]:
    """The factory as a folder of CSV files, and its first order book, or else a drawn one."""
    folder, factory = Path(case.factory), open_factory(case.factory)
    if not (folder / "machines.csv").exists():
        folder = scratch / "factory"
        write_factory(factory, folder, overwrite=True)
    book = min(folder.glob("orders/*.csv"), default=scratch / "book.csv")
    if not book.exists():
        write_orders(draw_book(factory, 0, demand_multiplier(case.demand, factory)), book)
    return folder, book


def baseline(case: Case, yardstick: Path, scratch: Path) -> Result:
    """The best of three runs of EDD, by the baseline's own clock, which leaves out reading."""
    command = "-B", yardstick / "rules.py", *plain_tables(case, scratch), "edd"
    rates = [json.loads(python(*command)[0])["dispatches_per_second"] for _ in range(1 if case.quick else 3)]
    return {"dispatches_per_second": max(rates)}


def second_schedule(case: Case, yardstick: Path, scratch: Path) -> Result:
    """`jaxfab schedule --effort 0`, once and again, beside the baseline with the factory's tuned rule."""
    folder, book = plain_tables(case, scratch)
    command = "-m", "jaxfab", "schedule", book, "--factory", folder, "--policy", case.policy, "--effort", 0
    cache = {} if case.quick else {"JAX_COMPILATION_CACHE_DIR": str(scratch / "cache")}
    first, second = (python(*command, "--out", scratch / f"{n}.csv", **cache)[1] for n in (1, 2))
    result = {"first_seconds": first, "second_seconds": second}
    if (yardstick / "rules.py").exists() and (tuned := folder / "tuned-rule.json").exists():
        result["baseline_seconds"] = python("-B", yardstick / "rules.py", folder, book, tuned)[1]
    return result
