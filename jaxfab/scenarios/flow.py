"""Synthetic hybrid flow shops: product families through stages of parallel machines, from order books."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random

from jaxfab.model import Conversion, Factory, Lot, Machine, RouteStep
from jaxfab.scenarios.draws import log_uniform

_BOOKS = 4


@dataclass(frozen=True)
class _Stage:
    name: str
    machines: int
    work: float  # a typical lot's own minutes
    handling: int  # minutes for every lot
    conversion: int
    tools: int | None


def draw_flow(rng: Random) -> Factory:
    job = log_uniform(rng, 20, 400)
    count = rng.randint(2, 5)
    converting = rng.randrange(count) if rng.random() < 0.5 else 0
    stages = [_draw_stage(rng, s, job, s == converting or rng.random() < 0.3) for s in range(count)]
    families = [f"family-{f + 1:02}" for f in range(rng.randint(10, 45))]
    skew, spread, size = rng.uniform(0.2, 1.2), rng.uniform(0.4, 1.1), rng.randint(60, 250)
    shares = [rng.lognormvariate(0, skew) for _ in families]
    books = [
        _draw_lots(rng, rng.choices(families, shares, k=_near(rng, size)), stages, spread)
        for _ in range(_BOOKS)
    ]
    spans = [_span(book, stages) for book in books]
    longest_lot = max(sum(lot.minutes.values()) for book in books for lot in book)
    horizon = 1.3 * (max(spans) + longest_lot)
    shift = math.ceil(horizon / rng.randint(16, 64))
    # The last due time over the time that a book needs, and the gap between due times.
    reach, period = log_uniform(rng, 0.85, 2), rng.choice((1, shift, 2 * shift, 4 * shift))
    return Factory(
        machines=tuple(Machine(f"{s.name}-{m + 1}", s.name) for s in stages for m in range(s.machines)),
        routes=tuple(
            RouteStep(family, number, s.name, s.name, minutes_per_lot=float(s.handling), tools=s.tools)
            for family in families
            for number, s in enumerate(stages, start=1)
        ),
        conversions=tuple(Conversion(s.conversion, s.name) for s in stages if s.conversion),
        books={
            f"book-{b + 1}": _with_due_times(rng, books[b], stages, reach * spans[b], period)
            for b in range(_BOOKS)
        },
        shift_minutes=shift,
        shifts=math.ceil(horizon / shift),
        decision_minutes=max(1, round(min(shift / 4, job / 3))),
    )


def _near(rng: Random, size: int) -> int:
    return min(250, max(60, round(size * rng.uniform(0.9, 1.1))))


def _draw_stage(rng: Random, index: int, job: float, converts: bool) -> _Stage:
    machines = rng.randint(2, 6)
    work = job * machines / 4 * rng.uniform(0.65, 1.1)  # so that the stages are about evenly loaded
    return _Stage(
        name=f"stage{index + 1}",
        machines=machines,
        work=work,
        handling=round(work * rng.uniform(0, 0.2)),
        conversion=math.ceil(work * log_uniform(rng, 0.07, 1)) if converts else 0,
        tools=1 if converts and rng.random() < 0.6 else None,
    )


def _draw_lots(rng: Random, families: Sequence[str], stages: Sequence[_Stage], spread: float) -> list[Lot]:
    lots = []
    for number, family in enumerate(families, start=1):
        size = min(6, rng.lognormvariate(-(spread**2) / 2, spread))  # a large lot is long at every stage
        minutes = {
            s.name: float(math.ceil(s.work * size * rng.lognormvariate(0, spread / 2))) for s in stages
        }
        lots.append(Lot(f"L{number}", family, minutes=minutes))
    return lots


def _span(lots: Sequence[Lot], stages: Sequence[_Stage]) -> float:
    """Minutes that the busiest stage, or the busiest tool, needs if most lots start with a conversion."""
    spans = []
    for stage in stages:
        work: dict[str, float] = defaultdict(float)
        for lot in lots:
            work[lot.product] += lot.minutes[stage.name] + stage.handling + 0.7 * stage.conversion
        spans.append(sum(work.values()) / stage.machines)
        if stage.tools:
            spans.append(max(work.values()) / stage.tools)
    return max(spans)


def _with_due_times(
    rng: Random, lots: Sequence[Lot], stages: Sequence[_Stage], last: float, period: int
) -> tuple[Lot, ...]:
    dated = []
    for lot in lots:
        alone = sum(lot.minutes[s.name] + s.handling + s.conversion for s in stages)
        due = max(1.2 * alone, last * rng.uniform(0.08, 1))
        dated.append(replace(lot, due=period * math.ceil(due / period)))
    return tuple(dated)
