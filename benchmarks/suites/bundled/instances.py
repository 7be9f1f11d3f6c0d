"""A family's factories as instances of one shape, each with what a good rule reaches on it."""

import warnings
from collections import Counter
from contextlib import suppress
from functools import cache
from random import Random
from typing import NamedTuple

import jax
import numpy as np

from jaxfab import InputError
from jaxfab.check.diagnosis import refuse_impossible
from jaxfab.env.lot_values import priced
from jaxfab.floor.releases import waiting_ratio
from jaxfab.model.columns import TARDINESS_PRICES
from jaxfab.policies.rules import RULES, named_rule
from jaxfab.sim.episodes import Episode
from jaxfab.sim.instance import Instance, drawn_episodes, episode_jobs, given_book
from jaxfab.sim.runner import VALIDATION, practice_episodes
from jaxfab.sim.scoring import objective
from jaxfab.training.rule import play_rules, starting_rules
from jaxfab.training.windows import warm_floors, warmed_up
from jaxfab.xla.padding import larger_buckets
from suites.bundled.factories import FAMILIES, Drawn, with_leads

MOST_JOBS = 30_000  # of an episode that is recorded
ATTEMPTS = 100
LEAST_WAITING, MOST_WAITING = 0.2, 1.6  # of a steady factory's lots, for each minute of their work
EPISODES = 2  # on which a factory is judged
# A cost below these counts as next to none: a share of lots, and typical lots' work of tardiness per lot.
FEW_LATE, LITTLE_TARDINESS = 0.005, 0.004
LEAST_COST = 0.01  # is added to a cost before another is divided by it
HIGHEST_PRICE = 0.5  # of tardiness


class Rated(NamedTuple):
    instance: Instance
    episodes: Episode  # on which it is judged
    cost: float  # of the best rule on those, picked with hindsight


def _drawn(family: str, seed: int, rng: Random) -> Drawn:
    """Later attempts stay within their million of generator seeds."""
    return FAMILIES[family].draw(rng, seed - seed % 10**6 + rng.randrange(10**6))


def _instance(family: str, drawn: Drawn) -> Instance:
    own = FAMILIES[family]
    with larger_buckets(own.buckets), warnings.catch_warnings(action="ignore"):
        if drawn.book is None:
            return drawn_episodes(drawn.factory, drawn.demand, rules=own.rules)
        refuse_impossible(drawn.factory, drawn.book)
        return given_book(drawn.factory, drawn.book, rules=own.rules)


def _shape(instance: Instance) -> str:
    source = instance.source
    rows = source.book.step if hasattr(source, "book") else source.rows  # type: ignore[union-attr]
    return str((jax.tree.map(np.shape, instance.arrays), len(rows)))


@cache
def _usual_shape(family: str) -> str:
    shapes: Counter[str] = Counter()
    for seed in range(7):
        with suppress(InputError):
            shapes[_shape(_instance(family, _drawn(family, seed, Random(f"{family} {seed} 0"))))] += 1
    return shapes.most_common(1)[0][0]


def rated(family: str, seed: int) -> Rated:
    """A factory is drawn again if it would need programs of its own, or if every rule gets stuck on it.

    So is a steady one in which lots hardly wait, or ever longer.
    """
    for attempt in range(ATTEMPTS):
        rng = Random(f"{family} {seed} {attempt}")
        try:
            drawn = _drawn(family, seed, rng)
            instance = _instance(family, drawn)
            if _shape(instance) != _usual_shape(family):
                continue
            if floors := warm_floors(warmed_up(drawn.factory, instance, seed)):
                waiting = float(np.mean(waiting_ratio(instance.arrays, floors)))
                if not LEAST_WAITING < waiting < MOST_WAITING:
                    continue
                drawn = drawn._replace(factory=with_leads(rng, drawn.factory, waiting))
                instance = warmed_up(drawn.factory, _instance(family, drawn), seed)
            elif episode_jobs(instance) > MOST_JOBS:
                continue
        except InputError:
            continue
        if found := _rated(instance, TARDINESS_PRICES[drawn.factory.queue_order], seed):
            return found
    raise RuntimeError(f"no factory of the family {family} fits in {ATTEMPTS} attempts")


def _rated(instance: Instance, price: float, seed: int) -> Rated | None:
    """Tardiness is priced by the rule's figures, or it would count for nothing where few lots are late."""
    episodes = practice_episodes(instance, seed, VALIDATION, range(EPISODES))
    arrays = priced(instance.arrays, price)
    rules = [*map(named_rule, RULES), *starting_rules(arrays)]
    played = play_rules(arrays, rules, episodes)

    def by_rule(values: jax.Array) -> np.ndarray:
        return np.reshape(values, (EPISODES, -1)).mean(0)

    best, lots = by_rule(objective(arrays, played)).argmax(), np.maximum(played.figures.lots, 1)
    if by_rule(played.to_the_end & (played.unfinished > 0))[best]:
        return None
    late = by_rule(played.figures.weighted_late / lots)[best]
    tardiness = (
        by_rule(played.figures.weighted_tardiness / lots)[best] / arrays.times.typical_route / arrays.pace
    )
    dearer = max((late + FEW_LATE) / (tardiness + LITTLE_TARDINESS), 1)
    arrays = priced(arrays, min(price * dearer, HIGHEST_PRICE))
    cost = 1 - by_rule(objective(arrays, played)).max()
    return Rated(instance._replace(arrays=arrays), episodes, float(cost))
