"""Public problems: a real plant's books, flexible job shops and a wafer fab."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from statistics import mean

import jaxfab
from jaxfab.factory.importers import import_fjsp, import_smt2020
from jaxfab.factory.model import Factory, Lot
from jaxfab.policies.base import Policy
from suites.quality.bench import Bench, Row, Rows, means
from suites.quality.pcb import read_pcb
from suites.quality.solver import solver_makespan

BEST_KNOWN = (40, 26, 204, 60, 172, 57, 139, 523, 307, 193)  # makespans of Brandimarte's mk01 to mk10


def _on_book(factory: Factory, lots: Sequence[Lot], policy: str | Policy, effort: int) -> Row:
    began = time.perf_counter()
    figures = jaxfab.schedule(lots, factory, policy, effort=effort).figures
    late = round(figures["lots"] * (1 - figures["completion_rate"]))
    return {"late lots": late, "makespan": figures["makespan"], "seconds": round(time.perf_counter() - began)}


def pcb_trained(bench: Bench) -> Rows:
    factory = read_pcb(bench.public("pcb"))
    for name, lots in factory.books.items():
        others = replace(factory, books={k: v for k, v in factory.books.items() if k != name})
        policy = bench.trained(f"pcb-without-{name}", others, minutes=2 * bench.scale)
        yield {"book": name, "policy": "edd", **_on_book(factory, lots, "edd", 0)}
        yield {
            "book": name,
            "policy": "trained, effort 256",
            **_on_book(factory, lots, policy, bench.scaled(256)),
        }


def pcb(bench: Bench) -> Rows:
    factory = read_pcb(bench.public("pcb"))
    for name, lots in factory.books.items():
        for effort in (0, bench.scaled(20_000)):
            yield {"book": name, "effort": effort, **_on_book(factory, lots, "default", effort)}


def brandimarte(bench: Bench) -> Rows:
    """CP-SAT has as many seconds as our search took, and as many cores."""
    rows = []
    for number, best in enumerate(BEST_KNOWN, 1):
        factory = import_fjsp(bench.public("brandimarte") / f"mk{number:02}.txt").factory
        (lots,) = factory.books.values()
        greedy = _on_book(factory, lots, "default", 0)["makespan"]
        if number == 1:
            _on_book(factory, lots, "default", 64)  # compiles
        found = _on_book(factory, lots, "default", bench.scaled(20_000))
        row = {
            "instance": f"mk{number:02}",
            "best known": best,
            "greedy": greedy,
            "search": found["makespan"],
        }
        solved = solver_makespan(factory, lots, max(found["seconds"], 1))
        rows.append(row | ({"CP-SAT": solved} if solved else {}) | {"seconds": found["seconds"]})
        yield rows[-1]
    gaps = {
        k: [100 * (r[k] / r["best known"] - 1) for r in rows if k in r]
        for k in ("greedy", "search", "CP-SAT")
    }
    yield {"instance": "mean gap", **{name: f"{mean(gap):.1f}%" for name, gap in gaps.items() if gap}}


_WEEK = """
import json, resource, sys
import jaxfab
from jaxfab.sim.rollouts.runner import TEST, draw_episodes
from jaxfab.sim.encoding.instance import given_book
factory = jaxfab.read_factory(sys.argv[1])
instance = given_book(factory, factory.books["book"])
week = draw_episodes(instance, 0, TEST, [0])
week = week._replace(to_the_end=~week.to_the_end)
played, _ = jaxfab.load_policy(sys.argv[2]).play(factory, instance.arrays, week)
figures = {name: value.item() for name, value in played.figures._asdict().items()}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
print(json.dumps(figures | {"jobs": played.jobs.item(), "peak": peak}))
"""


def smt2020(bench: Bench) -> Rows:
    """A week from the lots in process, each policy in a process of its own for its peak memory."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = os.path.join(scratch, "fab")
        jaxfab.write_factory(import_smt2020(bench.public("smt2020")).factory, folder)
        for policy in ("default", "fifo", "cr"):
            began = time.perf_counter()
            week = json.loads(subprocess.check_output([sys.executable, "-c", _WEEK, folder, policy]))
            yield {
                "policy": "bundled" if policy == "default" else policy,
                "lots due": week["lots"],
                **means([week]),
                "jobs": week["jobs"],
                "conversions": week["conversions"],
                "peak MB": round(week["peak"]),
                "seconds": round(time.perf_counter() - began),
            }


# smt2020 is first, since a process's peak memory starts at its parent's.
PARTS = (smt2020, pcb_trained, pcb, brandimarte)
