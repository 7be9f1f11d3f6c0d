"""Put jobs that stand at the end of a sequence where their lots finish soonest."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxfab.factory.model import Factory
from jaxfab.factory.model.precedence import parts_first
from jaxfab.planning.search.local.encoding import EncodedBook
from jaxfab.planning.search.local.problem import JOINS, MachineRow
from jaxfab.planning.search.local.strategy import Search
from jaxfab.xla import records

GROUPS = 16  # of lots at most. The sequence is timed again after each
TIMED = 100_000  # jobs times groups at most
MANY = 2000  # jobs, from which only one way of inserting is tried
GAP, SLACK, FRONT = range(3)  # others may be put off: not at all, as far as they can afford, or at any cost


class _Place(NamedTuple):
    """Before a job of a machine, or after its last. Times count the machine's open minutes."""

    free: Array
    held: Array
    order: Array  # by the clock: of the job before it
    begin: Array  # of the job after it, like the rest
    slack: Array
    slot: Array
    conversion: Array


def insert(
    factory: Factory, book: EncodedBook, search: Search, jobs: np.ndarray, before: Mapping[int, list[int]]
) -> None:
    """Offer the search its best sequence with `jobs` inserted. `before` has the jobs that each waits for."""
    by_lot: dict[str, list[int]] = {}
    for job in jobs.tolist():  # which are in order of due time
        by_lot.setdefault(book.lots[job - 1].name, []).append(job)
    lots = list({lot.name: lot for lot in book.lots}.values())
    waiting = [by_lot[lots[row].name] for row in parts_first(lots) if lots[row].name in by_lot]
    size = -(-len(waiting) // min(GROUPS, max(TIMED // book.count, 2)))
    for first in range(0, len(waiting), size):
        group, rest = (
            [job for lot in part for job in lot] for part in (waiting[first : first + size], waiting[first:])
        )
        sequence = search.time(search.best, undated=rest).sequence  # for the others' slack
        for way in (GAP, SLACK, FRONT) if len(jobs) < MANY else (SLACK,):
            insertion = _Insertion(factory, book, sequence, rest)
            for job in group:
                insertion.add(job, before.get(job, ()), way)
            search.offer(search.time(insertion.sequence()), ties=way == GAP)


class _Insertion:
    """Its times are estimates, which leave out resources, tools and maintenance."""

    def __init__(self, factory: Factory, book: EncodedBook, sequence: Array, waiting: Sequence[int]) -> None:
        assert book.tables
        self._factory, self._book, self._lags = factory, book, book.tables.options["lag"]
        self._conversions = np.asarray(book.problem.arrays.conversions)
        self._entries = entries = book.entries(sequence)
        self._placed = ~np.isin(entries.job, waiting)
        self._order, self._option, self._finish = np.zeros((3, book.count + 1))
        self._order[entries.job] = np.where(self._placed, entries.order, np.inf)
        self._option[entries.job], self._finish[entries.job] = entries.option, entries.finish
        self._places: dict[int, np.ndarray] = {}

    def sequence(self) -> Array:
        jobs = np.asarray(self._entries.job)
        jobs = jobs[np.argsort(self._order[jobs], kind="stable")]
        return self._book.sequence_of(jobs, self._option[jobs].astype(int))

    def add(self, job: int, before: Sequence[int], way: int) -> None:
        book, first = self._book, self._book.jobs["options"][job]
        ready = int(max([book.jobs["release"][job], *self._finish[list(before)]]))
        offers = [
            self._offer(option, ready, way) for option in range(first, first + book.jobs["option_count"][job])
        ]
        finish, option, row, begin, end = min(offers)
        machine = int(book.options["machine"][option])
        places = np.insert(self._places[machine], row, self._places[machine][:, row], axis=1)
        own = _Place(*places)
        order = max(float(own.order[row]), ready)
        self._order[job], self._option[job], self._finish[job] = (
            order + 0.5 - (order > own.order[row]),
            option - first,
            finish,
        )
        cells = {"begin": begin, "slack": 0, "slot": book.options["slot"][option], "conversion": 0}
        following = {"free": end, "held": book.options["held"][option], "order": order}
        for place, changes in ((row, cells), (row + 1, following)):
            for name, cell in changes.items():
                getattr(own, name)[place] = cell
        self._places[machine] = places

    def _offer(self, option: int, ready: int, way: int) -> tuple[int, int, int, int, int]:
        """The lot's finish at the first place that suits, the option, that place, and the job's times."""
        machine, minutes, slot, held = (
            int(self._book.options[x][option]) for x in ("machine", "minutes", "slot", "held")
        )
        calendar, places = self._factory.calendars[machine], self._places_on(machine)
        arrival = calendar.open_before(ready)
        first = int(np.argmax(_Place(*places).begin >= arrival))
        place = _Place(*places[:, first:])
        begin = np.maximum(place.free, arrival)
        end = begin + self._conversions[place.held + slot] + minutes
        delay = end + self._conversions[held + place.slot] - place.conversion - place.begin
        fits = (delay <= np.maximum(place.slack, 0) * (way == SLACK)) | (way == FRONT)
        row = int(np.argmax(np.r_[(fits & (place.begin >= place.free))[:-1], True]))
        finish = max(calendar.advance(0, int(end[row])), ready) + int(self._lags[option])
        return finish, option, first + row, int(begin[row]), int(end[row])

    def _places_on(self, machine: int) -> np.ndarray:
        """(fields of _Place, places)"""
        if machine not in self._places:
            book, entries, calendar = self._book, self._entries, self._factory.calendars[machine]
            own = self._placed & (np.asarray(entries.machine) == machine)
            options = book.jobs["options"][entries.job[own]] + entries.option[own] % JOINS
            opening = records.columns_of(MachineRow, book.problem.floor)
            ends = [calendar.open_before(int(x)) for x in (opening.free[machine], *entries.end[own].tolist())]
            starts = np.array([calendar.open_before(x) for x in entries.start[own].tolist()], int)
            columns = {
                "free": ends,
                "held": np.r_[opening.held[machine], book.options["held"][options]],
                "order": np.r_[opening.free[machine] - 1, entries.order[own]],
                "begin": np.r_[starts - entries.conversion[own], np.iinfo(np.int32).max],
                "slack": np.r_[entries.slack[own], 0],
                "slot": np.r_[book.options["slot"][options], 0],
                "conversion": np.r_[entries.conversion[own], 0],
            }
            self._places[machine] = np.array([columns[name] for name in _Place._fields], np.int64)
        return self._places[machine]
