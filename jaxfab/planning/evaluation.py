"""Compare policies on the same test episodes."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxfab.common.confidence import mean_interval
from jaxfab.common.errors import InputError, warn
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.totals import LotSums
from jaxfab.model import Factory, Lot
from jaxfab.model.factory import is_steady
from jaxfab.policies.base import Dispatcher, Policy
from jaxfab.policies.rules import RULES, named_rule
from jaxfab.sim.episodes import Episode
from jaxfab.sim.instance import drawn_episodes
from jaxfab.sim.runner import TEST, draw_episodes
from jaxfab.sim.scoring import FIGURES, Detail, objective
from jaxfab.xla.padding import on_host

_CHUNK = 5  # episodes a device at a time: memory is bounded, and any count shares one compiled program
RULE_EPISODES = 10  # are enough to tell the plain rules apart
_MOST_EPISODES = 10_000_000
_USES = ("busy", "converting", "repair", "maintenance")  # as in `Totals.minutes`
Table = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True)
class Evaluation:
    episodes: Mapping[str, Mapping[str, np.ndarray]]  # policy -> figure -> (episodes,)
    # These are means over the episodes.
    classes: Mapping[str, Table] = field(default_factory=dict)  # policy -> class -> figure
    stations: Mapping[str, Table] = field(
        default_factory=dict
    )  # policy -> machine type -> use -> share of time
    wip: Mapping[str, np.ndarray] = field(
        default_factory=dict
    )  # policy -> lots, at equal steps of the horizon
    horizon: int = 0  # minutes, like the next
    warm_up: int = 0

    def mean(self, policy: str, figure: str = "completion_rate") -> tuple[float, float]:
        """The mean, and the half width of its 95% confidence interval."""
        return mean_interval(self.episodes[policy][figure])

    def difference(self, policy: str, other: str, figure: str = "completion_rate") -> tuple[float, float]:
        """The same for `policy` minus `other`, episode by episode."""
        return mean_interval(self.episodes[policy][figure] - self.episodes[other][figure])


def evaluate_policies(
    factory: Factory,
    policies: Mapping[str, Policy],
    demand: float,
    books: Sequence[Sequence[Lot]] | None,
    count: int,
    seed: int,
    progress: Callable[[int, int], None] | None = None,
    *,
    horizon: int | None = None,
    warm_up: int = 0,
) -> Evaluation:
    """`progress` is given the episodes played by all policies so far, and their total.

    A policy under which a steady factory outgrows its room is left out, with a warning.
    """
    if not 1 <= count <= _MOST_EPISODES:
        raise InputError(f"episodes must be from 1 to {_MOST_EPISODES:,}, not {count}")
    if horizon is not None:
        factory = replace(factory, shifts=math.ceil(horizon / factory.shift_minutes))
    horizon, instance = horizon or factory.horizon, drawn_episodes(factory, demand, books=books)
    arrays, size = (
        instance.arrays._replace(horizon=on_host(horizon), warm_up=on_host(warm_up)),
        _batch_size(count),
    )
    tables, sums = {name: np.zeros((len(FIGURES), count)) for name in policies}, dict[str, Detail]()
    overflowed = np.zeros(count, bool)
    for first in range(0, count, size):
        episodes = draw_episodes(instance, seed, TEST, np.arange(first, first + size))
        kept = min(size, count - first)
        overflowed[first : first + kept] = np.asarray(episodes.overflow)[:kept]
        for row, (name, policy) in enumerate(policies.items()):
            if name not in tables:
                continue
            outcome = jax.tree.map(itemgetter(slice(kept)), policy.play(factory, arrays, episodes)[0])
            tables[name][:, first : first + kept] = list(outcome.figures._asdict().values())
            own = jax.tree.map(lambda x: np.sum(x, 0, np.float64), outcome.detail)
            sums[name] = jax.tree.map(np.add, sums[name], own) if first else own
            if arrays.releases and outcome.overflow.any():
                del tables[name]
                cause = overflow_cause(factory, outcome.detail.waiting[outcome.overflow.argmax()])
                warn(f"{name} has no figures: in episode {first + outcome.overflow.argmax() + 1}, {cause}")
            if progress:
                progress(first * len(policies) + kept * (row + 1), count * len(policies))
    if not tables:
        raise InputError(f"{factory.name}: work in process outgrew its room under every policy")
    if overflowed.any():
        warn(f"{overflowed.sum()} of {count} episodes drew more lots than fit, and were cut for every policy")
    names = factory.classes if arrays.releases else factory.products
    seen = sum(np.asarray(sums[name].classes) for name in tables)
    return Evaluation(
        episodes={name: dict(zip(FIGURES, rows, strict=True)) for name, rows in tables.items()},
        classes={name: _classes(names, sums[name].classes / count, np.any(seen, 1)) for name in tables},
        stations={name: _stations(factory, np.asarray(sums[name].machines)) for name in tables},
        wip={name: np.asarray(sums[name].wip) / count for name in tables},
        horizon=horizon,
        warm_up=warm_up,
    )


def overflow_cause(factory: Factory, waiting: ArrayLike) -> str:
    """`waiting` is the lots at each step, when a steady factory had no room for another."""
    lots = Counter[str]()
    for step, count in zip(factory.steps, np.asarray(waiting)[1:].tolist(), strict=False):
        lots[" or ".join(dict.fromkeys(_station(factory, machine) for machine in step.rows))] += count
    station, most = lots.most_common(1)[0]
    return (
        f"work in process outgrew its room, with {most:,} of the {lots.total():,} waiting lots at {station}"
    )


def _station(factory: Factory, machine: int) -> str:
    return factory.machines[machine].type or factory.machines[machine].name


def _classes(names: Sequence[str], sums: ArrayLike, seen: np.ndarray) -> Table:
    rows = {
        name: LotSums(*row) for name, row, used in zip(names, np.asarray(sums), seen, strict=False) if used
    }
    return {
        name: {
            "lots": float(own.finished),
            "cycle_time": float(own.cycle_time / own.finished) if own.finished else math.nan,
            "completion_rate": float(own.on_time / own.counted) if own.counted else math.nan,
        }
        for name, own in rows.items()
    }


def _stations(factory: Factory, minutes: np.ndarray) -> Table:
    sums: dict[str, np.ndarray] = {}
    for machine, row in enumerate(minutes[: len(factory.machines)]):
        sums[_station(factory, machine)] = sums.get(_station(factory, machine), 0) + row
    return {
        name: dict(zip(_USES, (row / (row[-1] or 1)).tolist(), strict=False)) for name, row in sums.items()
    }


def best_plain_rule(factory: Factory, arrays: FactoryArrays, episodes: Episode) -> Policy:
    """By the objective, on the first few of these episodes."""
    few = jax.tree.map(lambda x: x[:RULE_EPISODES], episodes)
    rules = [Dispatcher(name, named_rule(name)) for name in RULES]
    return max(rules, key=lambda rule: float(objective(arrays, rule.play(factory, arrays, few)[0]).sum()))


def _batch_size(count: int) -> int:
    return min(count, _CHUNK * jax.local_device_count("cpu"))


def affordable_episodes(
    factory: Factory, demand: float, books: Sequence[Sequence[Lot]] | None, jobs: int, horizon: float = 0
) -> int:
    """How many episodes, from 2 to 100, hold about this many jobs in all.

    `horizon` replaces that of a steady factory.
    """
    if is_steady(factory, books):
        a_minute = sum(len(factory.route_of[row.product]) / row.every_minutes for row in factory.releases)
        each = a_minute * demand * (horizon or factory.horizon)
    elif books is None and factory.demand:
        a_shift = sum(
            row.lots_per_shift * row.active * len(factory.route_of[row.product]) for row in factory.demand
        )
        each = a_shift * demand * factory.shifts
    else:
        books = books or list(factory.books.values())
        each = sum(len(factory.steps_left(lot)) for lots in books for lot in lots) / max(len(books), 1)
    count = int(min(max(jobs / max(each, 1), 2), 100))
    return count if count < 10 else count // 10 * 10
