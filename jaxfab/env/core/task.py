"""What an environment was made for: a factory, and where its episodes' lots come from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.factory.model import NO_SETUP, Factory, Lot
from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode, GivenBook, Source, draw
from jaxfab.sim.encoding.instance import Instance, drawn_episodes, given_book
from jaxfab.sim.encoding.processing_times import ProcessingTable
from jaxfab.sim.rollouts.runner import TEST, episode_key
from jaxfab.sim.state import State


class Task(NamedTuple):
    factory: Factory
    demand: float
    shifts: int
    book: Sequence[Lot] | None  # played to its end, in place of drawn episodes

    def instance(self) -> Instance:
        if self.book is not None:
            return given_book(self.factory, self.book, bucketed=False)
        return drawn_episodes(self.factory, self.demand, shifts=self.shifts, bucketed=False)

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
        """An episode's lots, in order of their row. Drawn ones are named by it."""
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
            )
            for i in np.flatnonzero(book.step)
        }
