"""Factories of many kinds to train one policy on, all small enough to share compiled programs."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from random import Random
from typing import NamedTuple

from jaxfab.common.errors import InputError
from jaxfab.model import Factory
from jaxfab.scenarios.fab import draw_fab
from jaxfab.scenarios.features import with_features
from jaxfab.scenarios.flow import draw_flow
from jaxfab.scenarios.packaging import draw_bottleneck, draw_packaging, draw_small_plant, draw_tooled
from jaxfab.scenarios.shops import draw_jobshop, draw_jobshop_due, draw_one_machine, draw_parallel

_MOST_STEPS = 256
_MOST_OPERATIONS = 32
_MOST_LOTS = 3_500
_MOST_JOBS = 25_000
_FEWEST_SHIFTS = 16


class _Kind(NamedTuple):
    draw: Callable[[Random], Factory]
    most_qualifications: int  # steps that one machine may serve


_KINDS = {
    "packaging": _Kind(draw_packaging, 24),
    "fab": _Kind(draw_fab, 24),
    "flow": _Kind(draw_flow, 64),
    "jobshop": _Kind(draw_jobshop, 64),
    "jobshop-due": _Kind(draw_jobshop_due, 64),
    "small-plant": _Kind(draw_small_plant, 48),
    "tooled": _Kind(draw_tooled, 48),
    "bottleneck": _Kind(draw_bottleneck, 48),
    "parallel": _Kind(draw_parallel, 64),
    "one-machine": _Kind(draw_one_machine, 64),
}
KINDS = tuple(_KINDS)
_BY_SEED = KINDS[:5]  # fixed, so that a seed keeps its factory


def varied_factory(seed: int, kind: str | None = None, features: Collection[str] = ()) -> Factory:
    """A synthetic factory, with a demand table at its intended load or with order books of its own.

    Args:
        seed: of all that is random. The factory is named `<kind>-<seed>`.
        kind: one of `KINDS`. By default the seed picks one of the first five.
        features: of an ordinary plant, as for `with_features`.
    """
    if kind is None:
        kind = Random(f"kind {seed}").choice(_BY_SEED)
    if kind not in _KINDS:
        raise InputError(f"unknown kind of factory {kind!r}: choose from {', '.join(KINDS)}")
    draw, most_qualifications = _KINDS[kind]
    rng = Random(f"varied {kind} {seed}")
    while True:  # most draws fit
        factory = draw(rng)
        shifts = min(factory.shifts, _most_shifts(factory)) if factory.demand else factory.shifts
        if _fits(factory, most_qualifications) and shifts >= min(factory.shifts, _FEWEST_SHIFTS):
            break
    factory = with_features(replace(factory, name=f"{kind}-{seed}", shifts=shifts), features, seed)
    if features and factory.demand and factory.shifts > _most_shifts(factory):
        return replace(factory, shifts=max(1, _most_shifts(factory)))
    return factory


def _fits(factory: Factory, most_qualifications: int) -> bool:
    qualified = Counter(machine for step in factory.steps for machine in step.rates)
    return (
        len(factory.steps) <= _MOST_STEPS
        and len(factory.operations) <= _MOST_OPERATIONS
        and len(qualified) == len(factory.machines)
        and max(qualified.values()) <= most_qualifications
    )


def _most_shifts(factory: Factory) -> int:
    """The longest horizon whose lots and jobs fit with every product active, lots due after it included."""
    steps = Counter(step.product for step in factory.steps)
    mean_lots = (math.sqrt(_MOST_LOTS + 9) - 3) ** 2  # this mean plus six standard deviations is the most
    lots_a_shift = sum(row.lots_per_shift for row in factory.demand)
    jobs_a_shift = sum(row.lots_per_shift * steps[row.product] for row in factory.demand)
    lead = math.ceil(max(row.lead_shifts for row in factory.demand))
    return math.floor(min(mean_lots / lots_a_shift - lead, _MOST_JOBS / jobs_a_shift))
