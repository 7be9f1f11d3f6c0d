"""What an environment was made for: a factory, and where its episodes' lots come from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfab.common.errors import InputError
from jaxfab.factory.model import NO_SETUP, Factory, Lot
from jaxfab.factory.model.durations import processing_minutes
from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode, GivenBook, Source, draw
from jaxfab.sim.encoding.instance import Instance, drawn_episodes, given_book
from jaxfab.sim.encoding.processing_times import ProcessingTable
from jaxfab.sim.params import Params, scaled_minutes
from jaxfab.sim.rollouts.runner import TEST, episode_key
from jaxfab.sim.state import State


class Task(NamedTuple):
    factory: Factory
    demand: float
    shifts: int
    book: Sequence[Lot] | None  # played to its end, in place of drawn episodes

    def instance(self, plant: bool = False) -> Instance:
        if self.book is not None:
            return given_book(self.factory, self.book, bucketed=False, plant=plant)
        return drawn_episodes(self.factory, self.demand, shifts=self.shifts, bucketed=False, plant=plant)

    def test_episode(self, source: Source, number: Array, seed: Array) -> Episode:
        """That of `evaluate`, cut to the lots of `source`. A draw depends on the padding."""
        if isinstance(source, GivenBook) or self.shifts != self.factory.shifts:
            raise InputError(
                "evaluate draws its episodes over the factory's whole horizon: "
                "to replay them, make the environment without shifts and orders"
            )
        rows = len(source.rows)
        padded = jax.tree.map(jnp.asarray, drawn_episodes(self.factory, self.demand))
        episode = draw(padded.arrays, padded.source, episode_key(seed, TEST, number))
        return episode._replace(
            book=jax.tree.map(lambda column: column[:rows], episode.book),
            overflow=episode.overflow | episode.book.step[rows:].any(),
        )

    def factory_of(self, arrays: FactoryArrays, first: State) -> Factory:
        """The factory with the horizon, the starting setups and the free times of an episode."""
        if self.book is not None:
            return self.factory
        machines = []
        for row, machine in enumerate(self.factory.machines):
            step = arrays.qualifications.step[first.machines.qualification[row]]
            product, operation = self.factory.steps[step - 1].setup if step else NO_SETUP
            free = int(first.machines.available[row])
            machines.append(
                replace(machine, product=product, operation=operation, available=free, converted=0)
            )
        return replace(self.factory, machines=machines, shifts=self.shifts)

    def lots_of(self, state: State) -> dict[int, Lot]:
        """An episode's lots, in order of their row. Drawn ones are named by it, and wait for no other."""
        if self.book is not None:
            return dict(enumerate(self.book))
        factory, book, table = self.factory, state.book, ProcessingTable(self.factory)
        # In the order in which the instance met them, so that their blocks are the same.
        known = [Lot("", row.product, row.units) for row in factory.demand] or [
            lot for lots in factory.books.values() for lot in lots
        ]
        kinds = {table.block(lot.product, lot.units, lot.minutes): lot for lot in known}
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
    kinds = {lot.product: lot for lot in lots}
    if odd := next((lot for lot in lots if lot.minutes or lot.units != kinds[lot.product].units), None):
        raise InputError(
            f"the lots of {odd.product} differ in their units or have minutes of their own, so no table "
            "of routes gives their rounded times. For a schedule, leave processing_scale at 1"
        )
    own = [
        processing_minutes(
            kinds.get(row.product, Lot("", row.product)),
            row.operation,
            (row.minutes_per_lot, row.minutes_per_unit),
        )
        for row in factory.routes
    ]
    changed = minutes(params.processing_scale, own)
    routes = [
        replace(row, minutes_per_lot=n, minutes_per_unit=0)
        for row, n in zip(factory.routes, changed, strict=True)
    ]
    return replace(factory, conversions=conversions, routes=routes)
