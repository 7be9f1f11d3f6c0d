"""What the bundled policy and training achieve, on synthetic factories that the package makes from seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count, islice
from statistics import mean

import numpy as np

import jaxfab
from jaxfab.factory.generator import (
    FEATURES,
    KINDS,
    draw_book,
    generate_factory,
    random_features,
    varied_factory,
)
from jaxfab.model import Factory
from jaxfab.policies.base import Policy
from jaxfab.policies.rules import RULES
from jaxfab.scenarios.built_in import open_factory
from suites.quality.bench import Bench, Row, Rows, means

TEST_SEEDS = 2_000_000  # of the generator: beyond those that trained and validated the bundled policy
ORDERS = ("arrival", "any")
PLANT_KINDS = ("small-plant", "tooled", "flow", "jobshop-due", "packaging", "parallel")


def _with_books() -> Factory:
    """`long-term` with five order books, drawn at high demand."""
    factory = open_factory("long-term")
    return replace(factory, books={f"book-{n + 1}": draw_book(factory, TEST_SEEDS + n, 5) for n in range(5)})


def _trained_policy(bench: Bench) -> Policy:
    return bench.trained("long-term-0", "long-term", minutes=3 * bench.scale)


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
    """On five books of `long-term`. The rule is tuned for each queue order, on other episodes."""
    for order in ORDERS:
        factory = replace(_with_books(), queue_order=order)
        tuned = "tuned" if order == "arrival" else _tuned_rule(bench, replace(factory, books={}))
        for name, policy, effort in (
            ("tuned rule", tuned, 0),
            ("bundled", "default", 0),
            ("bundled", "default", bench.scaled(128)),
        ):
            yield {"queue order": order, **_on_books(factory, name, policy, effort)}


def _unseen() -> list[Factory]:
    """The first test factories of two kinds that have 40 machines or more, and a larger one."""
    lines = (varied_factory(TEST_SEEDS + n, ("packaging", "tooled")[n % 2]) for n in count())
    large = generate_factory(TEST_SEEDS, products=24, operations=22, machines=160, load=0.7, name="large")
    return [*islice((factory for factory in lines if len(factory.machines) >= 40), 7), large]


def _tuned_rule(bench: Bench, factory: Factory) -> Policy:
    name = f"rule-{factory.name}-{factory.queue_order}"
    return bench.trained(name, factory, method="rule", episodes=bench.scaled(2048))


def _beside(factory: Factory, policy: str | Policy, rival: str | Policy, episodes: int) -> Row:
    own, other = (means(figures) for figures in on_episodes(factory, [policy, rival], episodes))
    return {
        "factory": factory.name,
        "machines": len(factory.machines),
        "on time": own["completion rate"],
        "rival's": other["completion rate"],
        "late lots over the rival's": (1 - own["completion rate"]) / max(1 - other["completion rate"], 1e-9),
        "tardiness per lot": own["tardiness per lot"],
        "rival's tardiness": other["tardiness per lot"],
    }


def _with_mean(rows: list[Row]) -> Rows:
    yield from rows
    yield {"factory": "mean", **{name: mean(row[name] for row in rows) for name in list(rows[0])[2:]}}


def unseen(bench: Bench, order: str = "arrival") -> Rows:
    """The bundled policy beside a rule that is tuned to each factory, under the same queue order."""
    factories = [replace(factory, queue_order=order) for factory in _unseen()]
    return _with_mean([_beside(f, "default", _tuned_rule(bench, f), bench.scaled(30)) for f in factories])


def unseen_any(bench: Bench) -> Rows:
    return unseen(bench, "any")


def adapted(bench: Bench) -> Rows:
    """Three minutes of training on each of the first three unseen factories, beside the bundled policy."""
    rows = []
    for factory in _unseen()[:3]:
        policy = bench.trained(f"fast-{factory.name}", factory, minutes=3 * bench.scale)
        rows.append(_beside(factory, policy, "default", bench.scaled(100)))
    return _with_mean(rows)


def _played(factory: Factory, names: Sequence[str]) -> Sequence[Sequence[Mapping[str, float]]]:
    """Each policy's figures on two drawn episodes, or on the first order book."""
    if factory.demand:
        return on_episodes(factory, names, 2)
    lots = next(iter(factory.books.values()))
    return [[jaxfab.schedule(lots, factory, name, effort=0).figures] for name in names]


def plants(bench: Bench) -> Rows:
    """Factories with each feature of an ordinary plant, beside its best rule, picked with hindsight."""
    names = ["default", *RULES]
    for number, feature in enumerate((*FEATURES, "mixed")):
        table = []
        for k in range(bench.scaled(12)):
            seed = TEST_SEEDS + 100 * number + k
            features = random_features(seed) if feature == "mixed" else [feature]
            factory = varied_factory(seed, PLANT_KINDS[k % len(PLANT_KINDS)], features)
            factory = replace(factory, queue_order=ORDERS[k // len(PLANT_KINDS) % 2])
            table.append([list(means(figures).values())[:2] for figures in _played(factory, names)])
        late, tardiness = 1 - np.array(table)[..., 0], np.array(table)[..., 1].mean(0)
        best = 1 + int(late[:, 1:].mean(0).argmin())
        yield {
            "feature": feature,
            "share late": float(late[:, 0].mean()),
            "best rule": names[best],
            "its share": float(late[:, best].mean()),
            "factories where no rule has fewer": f"{(late[:, 0] <= late.min(1)).sum()} of {len(late)}",
            "tardiness per lot": float(tardiness[0]),
            "that rule's": float(tardiness[best]),
        }


def generated(bench: Bench) -> Rows:
    """Beside each kind's best rule, picked with hindsight for each figure."""
    names = ["default", *RULES]
    for kind in KINDS:
        results: list[list[Mapping[str, float]]] = [[] for _ in names]
        for seed in range(TEST_SEEDS, TEST_SEEDS + bench.scaled(20)):
            factory = varied_factory(seed, kind)
            for result, figures in zip(results, _played(factory, names), strict=True):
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


def _long_term(bench: Bench, name: str, **options: object) -> Row:
    """A run from random weights, on the test episodes of `python train.py`."""
    run = bench.run(name, "long-term", **options)
    (figures,) = on_episodes(open_factory("long-term"), [run.policy], bench.scaled(100))
    return {"episodes": int(run.metrics[-1]["episodes"]), **means(figures)}


def _three_minutes(bench: Bench, seed: int, leads: bool) -> Row:
    name = f"long-term-{seed}{'' if leads else '-no-leader'}"
    return _long_term(bench, name, minutes=3 * bench.scale, seed=seed, leader=leads)


def brief(bench: Bench) -> Rows:
    """60 episodes of `long-term` from random weights."""
    for seed in range(3):
        row = _long_term(bench, f"long-term-{seed}-brief", episodes=bench.scaled(60), seed=seed)
        yield {"seed": seed, **row}


def budgets(bench: Bench) -> Rows:
    """`long-term` from random weights, beside the tuned rule and the bundled policy."""
    for seed in range(3):
        yield {"policy": "3 minutes", "seed": seed, **_three_minutes(bench, seed, leads=True)}
    played = on_episodes(open_factory("long-term"), ["default", "tuned"], bench.scaled(100))
    for name, figures in zip(("bundled", "tuned rule"), played, strict=True):
        yield {"policy": name, **means(figures)}


def half_hour(bench: Bench) -> Rows:
    yield _long_term(bench, "long-term-0-long", minutes=30 * bench.scale)


def leader(bench: Bench) -> Rows:
    """Three minutes from random weights on `long-term`, with and without the leader."""
    for leads in (True, False):
        rows = [_three_minutes(bench, seed, leads) for seed in range(3)]
        rows.append(
            {name: mean(row[name] for row in rows) for name in ("completion rate", "tardiness per lot")}
        )
        for seed, row in zip((0, 1, 2, "mean"), rows, strict=True):
            yield {"leader": "with" if leads else "without", "seed": seed, **row}


def from_scratch(bench: Bench) -> Rows:
    """Three minutes from random weights on `short-term` and three unseen factories, beside a tuned rule."""
    for base in (open_factory("short-term"), *_unseen()[:3]):
        for order in ORDERS:
            factory = replace(base, queue_order=order)
            name = f"scratch-{factory.name}-{order}"
            policy = bench.trained(name, factory, from_scratch=True, minutes=3 * bench.scale)
            rule = "tuned" if (base.name, order) == ("short-term", "arrival") else _tuned_rule(bench, factory)
            row = _beside(factory, policy, rule, bench.scaled(100))
            yield {"factory": row["factory"], "queue order": order, **row}


PARTS = (
    bundled,
    generated,
    plants,
    unseen,
    unseen_any,
    budgets,
    brief,
    half_hour,
    leader,
    from_scratch,
    adapted,
    changed,
)
