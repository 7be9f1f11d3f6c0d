"""Public plants: a real one's order books, and a wafer fab."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace

import jaxfab
from jaxfab.factory.importers import import_smt2020
from jaxfab.model import Factory, Lot
from jaxfab.policies.base import Policy
from suites.quality.bench import Bench, Row, Rows, means
from suites.quality.pcb import read_pcb


def _on_book(factory: Factory, lots: Sequence[Lot], policy: str | Policy, effort: int) -> Row:
    began, plan = time.process_time(), jaxfab.schedule(lots, factory, policy, effort=effort)
    return {
        "late lots": round(len(lots) * (1 - plan.figures["completion_rate"])),
        "makespan": plan.figures["makespan"],
        "above the bound": f"{plan.figures['makespan'] / plan.bounds.makespan - 1:.1%}",
        "CPU seconds": round(time.process_time() - began),
    }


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
PARTS = (smt2020, pcb_trained, pcb)
