"""The parts of `quality.py`. Each yields the rows of one table."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import mean
from typing import Any

from quality_solver import solver_makespan

import jaxfab
from jaxfab.factory.generator import KINDS, varied_factory
from jaxfab.factory.importers import import_fjsp, import_smt2020
from jaxfab.factory.model import Factory, Lot
from jaxfab.factory.scenarios import open_factory
from jaxfab.policies.rules import RULES

Rows = Iterator[dict[str, Any]]
TEST_SEEDS = 2_000_000  # of the generator: beyond those that trained and validated the bundled policy
BEST_KNOWN = (40, 26, 204, 60, 172, 57, 139, 523, 307, 193)  # makespans of Brandimarte's mk01 to mk10


@dataclass(frozen=True)
class Bench:
    data: Path
    runs: Path
    scale: float

    def factory(self, name: str) -> Factory:
        return jaxfab.read_factory(self.data / "factories" / name)

    def scaled(self, count: int) -> int:
        return max(2, round(count * self.scale))

    def trained(self, name: str, factory: Factory, **options: Any) -> Any:
        """The policy of a run, which is finished first if need be."""
        folder = self.runs / name
        return jaxfab.train(factory, out=folder, resume=folder.exists(), **options).policy

    def backend_policy(self) -> Any:
        return self.trained("backend", replace(self.factory("backend"), books={}), minutes=5 * self.scale)

    @property
    def tuned_rule(self) -> str:
        return str(self.data / "factories" / "backend" / "tuned-rule.json")


def _means(figures: Sequence[Mapping[str, float]]) -> dict[str, float]:
    return {
        "completion rate": mean(float(f["completion_rate"]) for f in figures),
        "tardiness per lot": mean(float(f["tardiness"] / max(f["lots"], 1)) for f in figures),
    }


def _on_books(factory: Factory, name: str, policy: Any, effort: int) -> dict[str, Any]:
    figures = [
        jaxfab.schedule(lots, factory, policy, effort=effort).figures for lots in factory.books.values()
    ]
    each = ", ".join(f"{f['completion_rate']:.2f}" for f in figures)
    return {"policy": name, "effort": effort, "by book": each, **_means(figures)}


def _on_episodes(factory: Factory, policies: Sequence[Any], episodes: int) -> list[list[dict[str, float]]]:
    """Each policy's figures, episode by episode."""
    tables = jaxfab.evaluate(factory, policies, episodes=episodes).episodes.values()
    return [[dict(zip(t, row, strict=True)) for row in zip(*t.values(), strict=True)] for t in tables]


def _on_book(factory: Factory, lots: Sequence[Lot], policy: Any, effort: int) -> dict[str, Any]:
    began = time.perf_counter()
    figures = jaxfab.schedule(lots, factory, policy, effort=effort).figures
    late = round(figures["lots"] * (1 - figures["completion_rate"]))
    return {"late lots": late, "makespan": figures["makespan"], "seconds": round(time.perf_counter() - began)}


def bundled(bench: Bench) -> Rows:
    factory = bench.factory("backend")
    for name, policy in (("edd", "edd"), ("tuned rule", bench.tuned_rule), ("bundled", "default")):
        yield _on_books(factory, name, policy, 0)


def generated(bench: Bench) -> Rows:
    """Beside each kind's best rule, picked with hindsight for each figure."""
    names = ["default", *RULES]
    for kind in KINDS:
        results: list[list[Mapping[str, float]]] = [[] for _ in names]
        for seed in range(TEST_SEEDS, TEST_SEEDS + bench.scaled(20)):
            factory = varied_factory(seed, kind)
            if factory.demand:
                played: Any = _on_episodes(factory, names, 2)
            else:
                lots = next(iter(factory.books.values()))
                played = [[jaxfab.schedule(lots, factory, name, effort=0).figures] for name in names]
            for result, figures in zip(results, played, strict=True):
                result += figures
        shortest = [min(f["makespan"] for f in episode) for episode in zip(*results, strict=True)]
        table = [
            _means(result)
            | {
                "makespan over the shortest": mean(
                    f["makespan"] / s for f, s in zip(result, shortest, strict=True)
                )
            }
            for result in results
        ]
        for figure in list(table[0])[2 * (kind == "jobshop") : 2 + (not factory.demand)]:
            act = max if figure == "completion rate" else min
            best = act(range(1, len(names)), key=lambda i: table[i][figure])
            yield {
                "kind": kind,
                "figure": figure,
                "bundled": float(table[0][figure]),
                "best rule": names[best],
                "its figure": float(table[best][figure]),
            }


def trained(bench: Bench) -> Rows:
    factory, policy = bench.factory("backend"), bench.backend_policy()
    for effort in (0, bench.scaled(256)):
        yield _on_books(factory, "trained for 5 minutes", policy, effort)


def changed(bench: Bench) -> Rows:
    """Backend without the last machine of its first type, and with a sister of its first product."""
    old = bench.factory("backend")
    gone, model = old.machines[old.named(old.machines[0].type)[-1]].name, old.demand[0].product
    factory = replace(
        old,
        machines=[machine for machine in old.machines if machine.name != gone],
        maintenance=[row for row in old.maintenance if row.machines != gone],
        routes=[*old.routes, *(replace(row, product="new") for row in old.routes if row.product == model)],
        demand=[*old.demand, replace(old.demand[0], product="new")],
        books={},
    )
    names = ["trained before the change", "tuned rule", *RULES]
    played = _on_episodes(factory, [bench.backend_policy(), bench.tuned_rule, *RULES], bench.scaled(30))
    for name, figures in zip(names, played, strict=True):
        yield {"policy": name, **_means(figures)}


def pcb_trained(bench: Bench) -> Rows:
    factory = bench.factory("pcb")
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
    factory = bench.factory("pcb")
    for name, lots in factory.books.items():
        for effort in (0, bench.scaled(20_000)):
            yield {"book": name, "effort": effort, **_on_book(factory, lots, "default", effort)}


def brandimarte(bench: Bench) -> Rows:
    """CP-SAT has as many seconds as our search took, and as many cores."""
    rows = []
    for number, best in enumerate(BEST_KNOWN, 1):
        factory = import_fjsp(bench.data / "data" / "brandimarte" / f"mk{number:02}.txt").factory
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
problem = given_book(factory, factory.books["book"])
week = draw_episodes(problem, 0, TEST, [0])
week = week._replace(to_the_end=~week.to_the_end)
played, _ = jaxfab.load_policy(sys.argv[2]).play(factory, problem.plant, week)
figures = {name: value.item() for name, value in played.figures._asdict().items()}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
print(json.dumps(figures | {"jobs": played.jobs.item(), "peak": peak}))
"""


def smt2020(bench: Bench) -> Rows:
    """A week from the lots in process, each policy in a process of its own for its peak memory."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = os.path.join(scratch, "fab")
        jaxfab.write_factory(import_smt2020(bench.data / "data" / "smt2020").factory, folder)
        for policy in ("default", "fifo", "cr"):
            began = time.perf_counter()
            week = json.loads(subprocess.check_output([sys.executable, "-c", _WEEK, folder, policy]))
            yield {
                "policy": "bundled" if policy == "default" else policy,
                "lots due": week["lots"],
                **_means([week]),
                "jobs": week["jobs"],
                "conversions": week["conversions"],
                "peak MB": round(week["peak"]),
                "seconds": round(time.perf_counter() - began),
            }


def leader(bench: Bench) -> Rows:
    """From scratch on `long-term`, for a set number of episodes, and tested on paired episodes."""
    factory = open_factory("long-term")
    for seed in range(3):
        for leads in (True, False):
            options = {"episodes": bench.scaled(320), "seed": seed, "leader": leads, "from_scratch": True}
            policy = bench.trained(f"leader-{leads}-{seed}".lower(), factory, **options)
            (figures,) = _on_episodes(factory, [policy], bench.scaled(50))
            yield {"seed": seed, "leader": "with" if leads else "without", **_means(figures)}


# smt2020 is first, since a process's peak memory starts at its parent's.
PARTS: dict[str, Callable[[Bench], Rows]] = {
    part.__name__.replace("_", "-"): part
    for part in (smt2020, bundled, generated, trained, changed, pcb_trained, pcb, brandimarte, leader)
}
