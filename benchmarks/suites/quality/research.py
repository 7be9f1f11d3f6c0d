"""What the examples for researchers reach at full length, and what foresight is worth."""

import sys
import time
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from statistics import mean
from types import ModuleType

import numpy as np

import jaxfab
from jaxfab.common.confidence import mean_interval
from jaxfab.policies.rules import RULES
from jaxfab.scenarios.built_in import open_factory
from suites.quality.bench import Bench, Rows, means
from suites.quality.learning import on_episodes

EXAMPLES = Path(__file__).resolve().parents[3] / "docs" / "examples"
TAILLARD = (1231, 1244, 1218, 1175, 1224, 1238, 1227, 1217, 1274, 1241)  # the optima of ta01 to ta10


def _example(name: str) -> ModuleType:
    sys.path.append(str(EXAMPLES))
    return import_module(name)


def attention(bench: Bench) -> Rows:
    """Thirty minutes on generated shops, and then one greedy play of each of Taillard's."""
    example, folder = _example("imitation"), bench.public("taillard")
    tables = [np.loadtxt(folder / f"ta{n:02}", int, skiprows=1) for n in range(1, len(TAILLARD) + 1)]
    shops = [example.job_shop(table[:, ::2], table[:, 1::2]) for table in tables]
    network, rows = example.learn(30 * bench.scale, 15), []
    for name, policy in {"attention": network, **{rule: rule for rule in RULES}}.items():
        spans = [jaxfab.schedule(lots, shop, policy, effort=0).figures["makespan"] for shop, lots in shops]
        gaps = [100 * (span / best - 1) for span, best in zip(spans, TAILLARD, strict=True)]
        rows.append((mean(gaps), name, max(gaps)))
    for gap, name, worst in sorted(rows):
        if name == "attention" or gap == min(row[0] for row in rows if row[1] != "attention"):
            yield {"policy": name, "above the optima, %": gap, "on its worst shop": worst}


def tree_search(bench: Bench) -> Rows:
    example, episodes, began = _example("tree_search"), bench.scaled(100), time.monotonic()
    alone, searched = example.compare(example.small_plant(), episodes)
    yield {
        "episodes": episodes,
        "late lots, policy alone": float(alone.mean()),
        "with the search": float(searched.mean()),
        "difference": "{:+.2f} ± {:.2f}".format(*mean_interval(searched - alone)),
        "seconds": round(time.monotonic() - began),
    }


def curriculum(bench: Bench) -> Rows:
    began = time.monotonic()
    slots = _example("curriculum").learn(["long-term", "short-term"], bench.scaled(400))
    changes = [before != after for slot in slots for before, after in pairwise(x.params for x in slot)]
    yield {
        "episodes": sum(map(len, slots)),
        "that follow another": len(changes),
        "with new parameters": sum(changes),
        "on short-term": sum(int(episode.params.factory) for slot in slots for episode in slot),
        "first demand": mean(slot[0].params.demand for slot in slots),
        "last demand": mean(slot[-1].params.demand for slot in slots),
        "seconds": round(time.monotonic() - began),
    }


def foresight(bench: Bench) -> Rows:
    """The headline comparison, with each policy trained and tested with foresight, and then without."""
    for sees in (True, False):
        factory, name = (
            open_factory("long-term", foresight=sees),
            "long-term-0" + "-no-foresight" * (not sees),
        )
        run = bench.run(name, "long-term", foresight=sees, minutes=3 * bench.scale)
        played = on_episodes(factory, [run.policy, "default", "tuned"], bench.scaled(100))
        for policy, figures in zip(("3 minutes", "bundled", "tuned rule"), played, strict=True):
            yield {"foresight": "with" if sees else "without", "policy": policy, **means(figures)}


PARTS = (tree_search, curriculum, foresight)
PUBLIC_PARTS = (attention,)
