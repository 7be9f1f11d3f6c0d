"""Play a plan many times under the factory's spread and breakdowns, for each lot's chances."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from operator import attrgetter
from typing import cast

import jax
import numpy as np

from jaxfab.check.checker import lot_outcomes, ranking
from jaxfab.check.diagnosis import Obstacles
from jaxfab.check.kept import key_of
from jaxfab.check.risk import Risk, risk_of
from jaxfab.common.errors import InputError, warn
from jaxfab.floor import failures
from jaxfab.floor.arrays import NEVER
from jaxfab.floor.numbering import Numbering
from jaxfab.model import Factory, Job, Lot
from jaxfab.model.calendar import WEEK, Calendar
from jaxfab.search.encoding import Commitments, EncodedBook
from jaxfab.search.fab import Past
from jaxfab.search.history import Remainder
from jaxfab.search.local import chain_mesh
from jaxfab.search.plays import Playbook, PlayedJob, player
from jaxfab.search.resuming import FirstSequence
from jaxfab.sim.episodes import GivenBook
from jaxfab.sim.instance import given_book
from jaxfab.xla import records
from jaxfab.xla.devices import SHARED
from jaxfab.xla.padding import on_host

AT_ONCE = 100  # plays


def plan_risk(
    factory: Factory,
    lots: Sequence[Lot],
    jobs: Sequence[Job],
    *,
    now: int,
    spread: float | None,
    plays: int,
    seed: int,
    progress: Callable[[int, int], None] | None = None,
) -> Risk:
    """The jobs that begin before `now` are taken as they are. `spread` stands in for the factory's."""
    if any(row.spread for row in factory.routes):
        if spread is not None:
            warn("the given spread is not used, since the factory's routes have their own")
        spread = None
    elif not (spread or factory.breakdowns):
        warn("nothing varies, so every play is the plan itself; give a spread, such as --spread 20%")
    planned = [outcome.finish for outcome in lot_outcomes(factory, lots, jobs)]
    finishes = np.tile(np.array(planned, np.int64), (plays, 1))
    ordered = sorted(jobs, key=attrgetter("begin"))
    # A machine that converts ahead for a job is not held to its start.
    past = [job for job in ordered if job.begin < now and (job.start < now or not factory.convert_ahead)]
    begun = [job for job in ordered if job.begin < now <= job.start and factory.convert_ahead]
    # The order of every machine is given, so no queue decides anything.
    plain = replace(factory, queue_order="any", objective="late-lots", buffer_minutes=0, books={})
    left = Remainder(plain, lots, past, begun, now)
    if left.lots:
        book, playbook = _playbook(left, [x for x in ordered if key_of(x) not in left.ends], now, spread)
        last = {lot.name: job for job, lot in enumerate(book.lots, 1)}
        rows = [row for row, lot in enumerate(lots) if lot.name in last]
        mesh, columns = chain_mesh(), [last[lots[row].name] for row in rows]
        play = partial(player(mesh), jax.device_put(playbook, jax.NamedSharding(mesh, SHARED)))
        seeds = np.random.default_rng(seed % 2**32).integers(2**32, size=plays + AT_ONCE, dtype=np.uint32)
        for first in range(0, plays, AT_ONCE):
            played = np.asarray(play(seeds[first : first + AT_ONCE]))
            finishes[first : first + AT_ONCE, rows] = played[: plays - first, columns]
            if progress:
                progress(min(first + AT_ONCE, plays), plays)
    return risk_of(lots, planned, finishes, spread)


def _playbook(
    left: Remainder, jobs: Sequence[Job], now: int, spread: float | None
) -> tuple[EncodedBook, Playbook]:
    factory, lots = left.factory, left.lots
    pinned = {key_of(job): job for job in jobs}
    for job in jobs:
        if not (step := factory.step_of(job)) or factory.machine_rows.get(job.machine) not in step.rows:
            raise InputError(f"step {job.step} of lot {job.lot} cannot be played: {job.machine} cannot do it")
    arrays, source = given_book(factory, lots)
    past = Past(machines=left.machines, ends=left.ends, owed=left.owed)
    commitments = Commitments(pinned=pinned, held=left.held, spent=left.spent, past=past)
    book = EncodedBook(factory, lots, arrays, cast(GivenBook, source).book, ranking(factory), commitments)
    own = [pinned[lot.name, step.number] for lot, step in zip(book.lots, book.steps, strict=True)]
    rows = [step.rows[factory.machine_rows[job.machine]] for step, job in zip(book.steps, own, strict=True)]
    obstacles = Obstacles(factory, ())

    @cache
    def longest_stretch(hours: Calendar) -> int:
        return max((last - first for first, last in hours.within(now, now + 26 * WEEK)), default=0)

    def longest(job: Job, when_closed: str) -> int:
        room = min(obstacles.gaps(factory.machine_rows[job.machine]).recurring, NEVER // 4)
        stretch = longest_stretch(factory.staffing.crew_of(job).hours) if when_closed == "avoid" else room
        return int(min(room, stretch)) - job.conversion

    columns = {
        "spread": np.array([0, *(row.spread or spread or 0 for row in rows)], float),
        "longest": np.array(
            [0, *(longest(job, row.when_closed) for job, row in zip(own, rows, strict=True))]
        ),
    }
    return book, Playbook(
        problem=book.problem,
        sequence=FirstSequence(factory, book, pinned).sequence(),
        jobs=records.on_host(PlayedJob, len(book.problem.jobs), columns),
        failures=failures.encode(Numbering(factory, bucketed=True)),
        since=on_host(now),
    )
