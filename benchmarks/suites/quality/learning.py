"""What the bundled policy and training achieve, on synthetic factories that the package makes from seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import mean
from typing import Any

import jaxfab
from jaxfab.factory.generator import KINDS, draw_book, varied_factory
from jaxfab.factory.model import Factory
from jaxfab.factory.scenarios import open_factory
from jaxfab.policies.base import Policy
from jaxfab.policies.rules import RULES
from suites.quality.bench import Bench, Row, Rows, means

TEST_SEEDS = 2_000_000  # of the generator: beyond those that trained and validated the bundled policy


def _with_books() -> Factory:
    """`long-term` with five order books, drawn at high demand."""
    factory = open_factory("long-term")
    return replace(factory, books={f"book-{n + 1}": draw_book(factory, TEST_SEEDS + n, 5) for n in range(5)})


def _trained_policy(bench: Bench) -> Policy:
    return bench.trained("long-term", open_factory("long-term"), minutes=3 * bench.scale)


def _on_books(factory: Factory, name: str, policy: str | Policy, effort: int) -> Row:
    figures = [
        jaxfab.schedule(lots, factory, policy, effort=effort).figures for lots in factory.books.values()
    ]
    each = ", ".join(f"{f['completion_rate']:.2f}" for f in figures)
    return {"policy": name, "effort": effort, "by book": each, **means(figures)}


def on_episodes(
    factory: Factory, policies: Sequence[str | Policy], episodes: int
) -> list[list[dict[str, float]]]:
    """Each policy's figures, episode by episode."""
    tables = jaxfab.evaluate(factory, policies, episodes=episodes).episodes.values()
    return [[dict(zip(t, row, strict=True)) for row in zip(*t.values(), strict=True)] for t in tables]


def bundled(bench: Bench) -> Rows:
    factory = _with_books()
    for name, policy in ({rule: rule for rule in RULES} | {"bundled": "default"}).items():
        yield _on_books(factory, name, policy, 0)


def generated(bench: Bench) -> Rows:
    """Beside each kind's best rule, picked with hindsight for each figure."""
    names = ["default", *RULES]
    for kind in KINDS:
        results: list[list[Mapping[str, float]]] = [[] for _ in names]
        for seed in range(TEST_SEEDS, TEST_SEEDS + bench.scaled(20)):
            factory = varied_factory(seed, kind)
            if factory.demand:
                played: Any = on_episodes(factory, names, 2)
            else:
                lots = next(iter(factory.books.values()))
                played = [[jaxfab.schedule(lots, factory, name, effort=0).figures] for name in names]
            for result, figures in zip(results, played, strict=True):
                result += figures
        shortest = [min(f["makespan"] for f in episode) for episode in zip(*results, strict=True)]
        table = [
            means(result)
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
    factory, policy = _with_books(), _trained_policy(bench)
    for effort in (0, bench.scaled(256)):
        yield _on_books(factory, "trained for 3 minutes", policy, effort)


def changed(bench: Bench) -> Rows:
    """`long-term` without the last machine of its first type, and with a sister of its first product."""
    old = open_factory("long-term")
    gone, model = old.machines[old.named(old.machines[0].type)[-1]].name, old.demand[0].product
    factory = replace(
        old,
        machines=[machine for machine in old.machines if machine.name != gone],
        maintenance=[row for row in old.maintenance if row.machines != gone],
        routes=[*old.routes, *(replace(row, product="new") for row in old.routes if row.product == model)],
        demand=[*old.demand, replace(old.demand[0], product="new")],
        books={},
    )
    names = ["trained before the change", *RULES]
    played = on_episodes(factory, [_trained_policy(bench), *RULES], bench.scaled(30))
    for name, figures in zip(names, played, strict=True):
        yield {"policy": name, **means(figures)}


def leader(bench: Bench) -> Rows:
    """From scratch on `long-term`, for a set number of episodes, and tested on paired episodes."""
    factory = open_factory("long-term")
    for seed in range(3):
        for leads in (True, False):
            options = {"episodes": bench.scaled(320), "seed": seed, "leader": leads, "from_scratch": True}
            policy = bench.trained(f"leader-{leads}-{seed}".lower(), factory, **options)
            (figures,) = on_episodes(factory, [policy], bench.scaled(50))
            yield {"seed": seed, "leader": "with" if leads else "without", **means(figures)}


PARTS = (bundled, generated, trained, changed, leader)
