"""What an environment was made for: a factory, and where its episodes' lots come from."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfab.common.errors import InputError
from jaxfab.env.lots_observation import with_recalls
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import Params, State, scaled, scaled_minutes
from jaxfab.floor.timing import ProcessingTable
from jaxfab.model import NO_SETUP, Factory, Lot
from jaxfab.model.rows import WIP, Rate, processing_minutes
from jaxfab.sim.encoding import rules_of
from jaxfab.sim.episodes import DrawnDemand, Episode, GivenBook, Source, Warmed, draw
from jaxfab.sim.instance import Instance, drawn_episodes, given_book, padded_alike
from jaxfab.sim.runner import TEST, episode_key
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import get, packed_on_host, unpacked


class Task(NamedTuple):
    factory: Factory
    demand: float
    shifts: int
    book: Sequence[Lot] | None  # played to its end, in place of drawn episodes
    most_demand: float = 0  # to which an episode's parameters may raise `demand`
    most_lots: int | None = None  # that the lots view shows

    @property
    def room(self) -> float:
        """The demand for which its arrays are made."""
        return max(self.demand, self.most_demand)

    @property
    def has_due_times(self) -> bool:
        factory = self.factory
        if self.book is None and (factory.releases or factory.demand):
            return not factory.releases or any(row.lead_minutes is not None for row in factory.releases)
        books = factory.books.values() if self.book is None else [self.book]
        return any(lot.due is not None for lots in books for lot in lots)

    def instance(self, rules: Collection[str] = ()) -> Instance:
        if self.book is not None:
            return given_book(self.factory, self.book, bucketed=False, rules=rules)
        arrays, source = drawn_episodes(
            self.factory, self.room, shifts=self.shifts, bucketed=False, rules=rules
        )
        releases = arrays.releases and arrays.releases._replace(demand=on_host(self.demand, np.float32))
        return Instance(arrays._replace(releases=releases), source)

    def test_episode(self, source: Source, number: Array, seed: Array) -> Episode:
        """That of `evaluate`, cut to the lots of `source`. A draw depends on the padding."""
        if isinstance(source, GivenBook | Warmed) or self.shifts != self.factory.shifts:
            raise InputError(
                "evaluate draws its episodes over the factory's whole horizon: "
                "to replay them, make the environment without shifts and orders"
            )
        rows = len(source.rows)
        padded = jax.tree.map(jnp.asarray, drawn_episodes(self.factory, self.demand))
        episode = draw(padded.arrays, padded.source, episode_key(seed, TEST, number))
        more = source.rows[len(episode.book.row) :]  # where the environment has room for a higher demand
        book = jax.tree.map(lambda column: jnp.pad(column[:rows], (0, len(more))), episode.book)
        return episode._replace(
            book=book._replace(row=book.row.at[rows - len(more) :].set(more)),
            overflow=episode.overflow | episode.book.step[rows:].any(),
        )

    def factory_of(self, arrays: FactoryArrays, first: State) -> Factory:
        """The factory with the horizon, the starting setups and the free times of an episode."""
        if self.book is not None:
            return self.factory
        machines = []
        for row, machine in enumerate(self.factory.machines):
            step = arrays.qualifications.step[first.machines.qualification[row]]
            setup = self.factory.steps[step - 1].setup if step else NO_SETUP
            free = int(first.machines.available[row])
            machines.append(replace(machine.with_setup(setup), available=free, converted=0))
        return replace(self.factory, machines=machines, shifts=self.shifts)

    def lots_of(self, state: State) -> dict[int, Lot]:
        """An episode's lots, in order of their row. Drawn ones are named by it, and wait for no other."""
        if self.book is not None:
            return dict(enumerate(self.book))
        factory, book, table = self.factory, state.book, ProcessingTable(self.factory)
        # In the order in which the instance met them, so that their blocks are the same.
        known = [Lot("", row.product, row.units) for row in factory.demand or factory.releases]
        if factory.releases:
            known += factory.books.get(WIP, ())
        known = known or [lot for lots in factory.books.values() for lot in lots]
        kinds = {table.block_of(lot): lot for lot in known}
        return {
            int(book.row[i]): replace(
                kinds[int(book.block[i])],
                name=f"L{book.row[i] + 1}",
                due=None if book.due[i] == NEVER else int(book.due[i]),
                release=int(book.release[i]),
                step=factory.steps[book.step[i] - 1].number,
                importance=float(book.importance[i]),
                after=(),
            )
            for i in np.flatnonzero(book.step)
        }


def scaled_tables(factory: Factory, lots: Sequence[Lot], params: Params) -> Factory:
    """The factory whose tables give these lots the minutes that they take under `params`."""

    def minutes(scale: ArrayLike, values: Sequence[int]) -> list[int]:
        return scaled_minutes(scale, jnp.array(values, jnp.int32)).tolist()

    changed = minutes(params.conversion_scale, [row.minutes for row in factory.conversions])
    conversions = [replace(row, minutes=n) for row, n in zip(factory.conversions, changed, strict=True)]
    if params.processing_scale == 1:
        return replace(factory, conversions=conversions)
    if any(machine.capacity_units for machine in factory.machines):
        raise InputError(
            "no table of routes gives scaled times for capacity_units; leave processing_scale at 1"
        )
    kinds = {lot.product: lot for lot in lots}
    if odd := next(
        (lot for lot in lots if lot.minutes or lot.done or lot.units != kinds[lot.product].units), None
    ):
        raise InputError(
            f"the lots of {odd.product} differ in their units or have minutes of their own, so no table "
            "of routes gives their rounded times. For a schedule, leave processing_scale at 1"
        )
    own = [
        processing_minutes(
            kinds.get(row.product, Lot("", row.product)),
            row.operation,
            Rate(row.minutes_per_lot, row.minutes_per_unit),
        )
        for row in factory.routes
    ]
    changed = minutes(params.processing_scale, own)
    routes = [
        replace(row, minutes_per_lot=n, minutes_per_unit=0)
        for row, n in zip(factory.routes, changed, strict=True)
    ]
    return replace(factory, conversions=conversions, routes=routes)


# The arrays of an environment's factories, in one shape, and those that an episode's parameters pick.

T = TypeVar("T")


class Instances:
    """Wherever `params` is None, it is the first factory as its tables have it, and nothing is computed."""

    def __init__(self, tasks: Sequence[Task], recalls: bool = False) -> None:
        rules = {rule for task in tasks for rule in rules_of(task.factory, task.book)}
        each = [task.instance(rules) for task in tasks]
        each = [one._replace(arrays=with_recalls(one.arrays)) if recalls else one for one in each]
        for number, one in enumerate(each):
            if type(one.source) is not type(each[0].source):
                raise InputError(
                    f"only one of the factories 0 ({tasks[0].factory.name}) and {number} "
                    f"({tasks[number].factory.name}) has a demand table, or releases. "
                    "Episodes must come from demand in all, from releases in all, "
                    "or from past order books in all"
                )
        if len({one.arrays.no_foresight is None for one in each}) > 1:
            raise InputError("only some of the factories have foresight. Give make foresight=True, or False")
        self.each: list[Instance] = padded_alike(each)
        self.stacked: Instance = jax.tree.map(lambda *leaves: np.stack(leaves), *self.each)
        self.cells = on_host(packed_on_host([one.arrays for one in self.each]))
        self._demands = np.array([task.room for task in tasks], np.float32)
        self._usual_share = np.float32(tasks[0].demand / (tasks[0].room or 1))

    def arrays(self, params: Params | None, stacked: FactoryArrays | None = None) -> FactoryArrays:
        """Whole arrays. Within a kernel, give it `self.stacked.arrays` as that kernel received them."""
        return scaled(_picked(stacked or self.stacked.arrays, params), params)

    def in_place(self, params: Params | None, cells: Array) -> FactoryArrays:
        """The same without a copy, for reading inside a kernel that has received `self.cells`."""
        number = params.factory if params and len(self.each) > 1 else 0
        return scaled(unpacked(cells, self.each[0].arrays, number), params, on_reading=True)

    def source(self, params: Params | None) -> Source:
        source = _picked(self.stacked.source, params)
        if not isinstance(source, DrawnDemand):
            return source
        if params is None:
            return source._replace(rate=source.rate * self._usual_share)
        most = _picked(self._demands, params)
        return source._replace(rate=source.rate * jnp.where(params.demand < most, params.demand / most, 1))


def factory_number(state: State) -> Array | int:
    return cast(Array, state.params.factory) if state.params else 0


def _picked(stacked: T, params: Params | None) -> T:
    return jax.tree.map(
        lambda x: get(x, jnp.int32(params.factory)) if params and len(x) > 1 else x[0], stacked
    )
