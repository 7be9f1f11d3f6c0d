"""Where an episode's lots come from: a given order book, the demand table, or past order books."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.sim.arrays import NEVER, FactoryArrays, LotArrays
from jaxfab.sim.dynamics.reset import start
from jaxfab.sim.state import State
from jaxfab.xla.kernel import kernel


class GivenBook(NamedTuple):
    book: LotArrays

    def draw(self, arrays: FactoryArrays, key: Array) -> tuple[LotArrays, Array]:
        return self.book, jnp.bool_(False)


class DrawnDemand(NamedTuple):
    """P products, and D shifts at whose end lots may be due."""

    rate: Array  # (D, P) lots due, if the product is ordered at all
    active: Array  # (P,)
    lead: Array  # (P,) minutes
    first_step: Array  # (P,)
    block: Array  # (P,)
    rows: Array  # (L,) -1, 0, 1...: as long as an episode's lot arrays

    def draw(self, arrays: FactoryArrays, key: Array) -> tuple[LotArrays, Array]:
        active_key, count_key, step_key = jax.random.split(key, 3)
        ordered = jax.random.uniform(active_key, self.active.shape) < self.active
        ends = jnp.cumsum(jax.random.poisson(count_key, self.rate * ordered, dtype=jnp.int32).ravel())
        cell = jnp.searchsorted(ends, self.rows, side="right").astype(jnp.int32)
        shift, product = jnp.divmod(jnp.minimum(cell, len(ends) - 1), len(self.active))
        due, lead, first = (shift + 1) * arrays.shift, self.lead[product], self.first_step[product]
        # A lot released before minute 0 is as far along its route as it is through its lead time.
        gone, length = jnp.maximum(lead - due, 0) / jnp.maximum(lead, 1), arrays.steps.to_go[first]
        along = (gone * length + jax.random.uniform(step_key, gone.shape, jnp.float32)).astype(jnp.int32)
        step = jnp.where((self.rows >= 0) & (self.rows < ends[-1]), first + jnp.minimum(along, length - 1), 0)
        book = LotArrays(
            step=step,
            release=jnp.maximum(due - lead, 0),
            due=due,
            row=self.rows,
            block=self.block[product],
            importance=jnp.ones(step.shape, jnp.float32),
        )
        return book, ends[-1] >= len(self.rows)


class PastBooks(NamedTuple):
    pool: LotArrays  # (lots of all books,) each book in order of release
    first: Array  # (books,) where each begins in the pool
    size: Array  # (books,)
    book_count: Array  # ()
    rows: Array  # (L,) -1, 0, 1...

    def draw(self, arrays: FactoryArrays, key: Array) -> tuple[LotArrays, Array]:
        book_key, lot_key = jax.random.split(key)
        which = jax.random.randint(book_key, (), 0, self.book_count)
        real = (self.rows >= 0) & (self.rows < self.size[which])
        picks = jax.random.randint(lot_key, self.rows.shape, 0, jnp.maximum(self.size[which], 1))
        picks = jnp.sort(jnp.where(real, picks, jnp.where(self.rows < 0, 0, self.size[which])))
        book = jax.tree.map(lambda column: column[self.first[which] + picks], self.pool)
        return book._replace(step=jnp.where(real, book.step, 0), row=self.rows), jnp.bool_(False)


Source = GivenBook | DrawnDemand | PastBooks


class Episode(NamedTuple):
    """All that is random in an episode. Every source gives the same arrays, so all share one simulator."""

    book: LotArrays
    seed: Array  # () of setups, free times and failures
    drawn: Array  # ()
    to_the_end: Array  # ()
    overflow: Array  # ()


def draw(arrays: FactoryArrays, source: Source, key: Array) -> Episode:
    book_key, floor_key = jax.random.split(key)
    book, overflow = source.draw(arrays, book_key)
    seed = jax.random.bits(floor_key, dtype=jnp.uint32)
    given = jnp.bool_(isinstance(source, GivenBook))
    return Episode(book=book, seed=seed, drawn=~given, to_the_end=given, overflow=overflow)


def begin(arrays: FactoryArrays, episode: Episode) -> State:
    """The episode at minute 0, stopped before its first turn. For use inside a kernel."""
    state = start(arrays, episode.book, episode.seed, episode.drawn, episode.to_the_end)
    return state._replace(overflow=episode.overflow)


def counted(arrays: FactoryArrays, state: State) -> Array:
    """(L,) the lots that the figures count: not those due after the horizon of a factory that goes on."""
    book = state.book
    return (book.step > 0) & (state.to_the_end | (book.due <= arrays.horizon) | (book.due == NEVER))


begin_kernel = kernel(begin)
