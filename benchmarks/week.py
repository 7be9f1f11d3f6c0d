"""Measure what a planner asks of a plan during its week: promises, risk, a buffer, just in time, calm.

python benchmarks/week.py [PART...] [--factory FACTORY --orders BOOK] [--out FILE]
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from random import Random
from statistics import mean
from typing import TYPE_CHECKING, TypeVar

sys.path.append(str(Path(__file__).resolve().parents[1]))  # so that it also runs when not installed

from quality import table

import jaxfab
from jaxfab import Factory, Lot
from jaxfab.check.checker import late_lots, lot_outcomes
from jaxfab.common.atomic import write_atomic
from jaxfab.factory.generator import generate_factory, with_features
from jaxfab.model.calendar import DAY
from jaxfab.scenarios.features import Workload, stretched
from jaxfab.search.local import default_effort

if TYPE_CHECKING:
    from jaxfab.planning.scheduling import Plan

SPREAD = 0.2
SEEDS = range(3)  # of the search, and of the new orders
LONG = 4  # times the default effort, which is five times a promise's
Rows = Iterator[dict[str, object]]
Result = TypeVar("Result")


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


class Week:
    def __init__(self, factory: Factory, lots: Sequence[Lot], effort: int | None) -> None:
        self._factory, self._lots, self._effort = factory, list(lots), effort
        self._schedule = partial(jaxfab.schedule, factory=factory, effort=effort)
        self._plan: Callable[[int], Plan] = cache(lambda seed: self._schedule(self._lots, seed=seed))

    def promise(self) -> Rows:
        """An inquiry without a due time, beside a long search and beside planning it in as an order."""
        plan = self._plan(0)
        again = partial(self._schedule, previous=plan)
        again([*self._lots, self._order(0)], effort=1)  # compiles
        for seed in SEEDS:
            order = self._order(seed)
            inquiry = partial(again, [*self._lots, replace(order, due=None)], promise=order.name)
            promised, seconds = timed(inquiry)
            long = inquiry(effort=LONG * (self._effort or default_effort(len(plan.jobs))), seed=1)
            yield {
                "product": order.product,
                "promised, hours": promised.promised[order.name] / 60,
                "by a long search": long.promised[order.name] / 60,
                "other lots that lose": self._losers(plan, promised, [*self._lots, order]),
                "seconds": seconds,
                "to plan again": timed(partial(again, [*self._lots, order]))[1],
            }

    def risk(self) -> Rows:
        """The chances of some plays, beside what happens in others."""
        play = partial(jaxfab.evaluate_plan, orders=self._lots, factory=self._factory, spread=SPREAD)
        play(self._plan(0), plays=1)  # compiles
        pairs, seconds = [], []
        for plan in map(self._plan, SEEDS):
            given, took = timed(partial(play, plan))
            others = play(plan, seed=1).on_time
            pairs += [(chance, others[lot]) for lot, chance in given.on_time.items()]
            seconds.append(took)
        for low, high in ((0.1, 0.5), (0.5, 0.8), (0.8, 0.9), (0.9, 0.99)):
            if own := [pair for pair in pairs if low <= pair[0] < high]:
                yield {
                    "chance given": f"{low:.0%} to {high:.0%}",
                    "lots": len(own),
                    "mean": mean(pair[0] for pair in own),
                    "on time in other plays": mean(pair[1] for pair in own),
                    "seconds for 1,000 plays": max(seconds),
                }

    def buffer(self) -> Rows:
        late = partial(jaxfab.evaluate_plan, orders=self._lots, factory=self._factory, spread=SPREAD)
        for seed in SEEDS:
            plain = self._plan(seed)
            plan = self._schedule(self._lots, factory=replace(self._factory, buffer_minutes=DAY), seed=seed)
            without, within = late(plain).mean_late, late(plan).mean_late
            yield {
                "seed": seed,
                "late as planned": late_lots(plain.figures),
                "with a buffer": late_lots(plan.figures),
                "late in the plays": without,
                "in those with a buffer": within,
                "ratio": within / max(without, 1e-9),
            }

    def just_in_time(self) -> Rows:
        for seed in SEEDS:
            plain = self._plan(seed)
            plan = self._schedule(self._lots, seed=seed, just_in_time=True)
            yield {
                "seed": seed,
                "earliness": plain.figures["earliness"],
                "just in time": plan.figures["earliness"],
                "ratio": plan.figures["earliness"] / max(plain.figures["earliness"], 1),
                "lots that lose": self._losers(plain, plan, self._lots),
            }

    def calm(self) -> Rows:
        """One new order, where the busiest machine or resource has work until the last due time."""
        factory = replace(self._factory, demand=(), books={"book": self._lots})
        factor = max(lot.due or 0 for lot in self._lots) / Workload(factory).peak()
        full = stretched(factory, dict.fromkeys(factory.routes, factor), lambda row: row)
        lots = full.books["book"]
        plan = self._schedule(lots, factory=full)
        for seed in SEEDS:
            order = self._order(seed)
            new = self._schedule([*lots, order], factory=full, previous=plan)
            yield {
                "product": order.product,
                "jobs": len(plan.jobs),
                "moved": new.moved,
                "share": (new.moved or 0) / len(plan.jobs),
                "late before": late_lots(plan.figures),
                "late after": late_lots(new.figures),
            }

    def _order(self, seed: int) -> Lot:
        """Like one of the lots with long routes, and due halfway through the book."""
        lots = sorted(self._lots, key=lambda lot: -len(self._factory.steps_left(lot)))
        like, due = Random(seed).choice(lots[: len(lots) // 2]), max(lot.due or 0 for lot in lots) // 2
        return Lot("new order", like.product, like.units, due=due, minutes=like.minutes)

    def _losers(self, before: "Plan", after: "Plan", lots: Sequence[Lot]) -> int:
        """Lots that end later than they are due, and later than they did."""
        was = {x.lot.name: x.lateness for x in lot_outcomes(self._factory, self._lots, before.jobs)}
        return sum(
            x.lateness > was[x.lot.name]
            for x in lot_outcomes(self._factory, lots, after.jobs)
            if x.lot.name in was
        )


PARTS = ("promise", "risk", "buffer", "just-in-time", "calm")


def synthetic_shop() -> Factory:
    plain = generate_factory(2_000_000, products=12, operations=5, machines=20, shifts=24, name="synthetic")
    shop = with_features(plain, ("two-shifts", "ovens", "setters", "sub-assemblies"), 2_000_000)
    return replace(shop, queue_order="any", breakdowns=())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--factory", type=Path, help="(default: a synthetic shop)")
    parser.add_argument("--orders", type=Path, help="(default: the factory's first book)")
    parser.add_argument("--effort", type=int, help="of each search, for a quick try")
    parser.add_argument("--out", type=Path, help="a JSON file for the figures")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)}")
    jaxfab.use_cache()
    try:
        factory = jaxfab.read_factory(args.factory) if args.factory else synthetic_shop()
        lots = (
            jaxfab.read_orders(args.orders, factory)
            if args.orders
            else next(iter(factory.books.values()), ())
        )
    except jaxfab.InputError as error:
        parser.error(str(error))
    if not any(lot.due for lot in lots):
        parser.error("--orders must name a book with due times")
    print(f"{factory.name}: {len(factory.machines)} machines, {len(lots)} lots\n")
    week, results = Week(factory, lots, args.effort), {}
    for name in args.parts or PARTS:
        results[name] = list(getattr(week, name.replace("-", "_"))())
        print(f"## {name}\n\n{table(results[name])}\n", flush=True)
    if args.out:
        write_atomic(args.out, json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
