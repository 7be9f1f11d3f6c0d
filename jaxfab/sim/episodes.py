"""Where an episode's lots come from: a given order book, the demand table, past order books or releases."""

from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays, LotArrays
from jaxfab.floor.state import State
from jaxfab.sim.reset import start
from jaxfab.xla.devices import threefry
from jaxfab.xla.kernel import kernel, mapped_kernel
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import Table, find, get, loop, place_of, put, while_loop, write


class GivenBook(NamedTuple):
    book: LotArrays

    def draw(self, shift: Array, to_go: Array, key: Array) -> tuple[LotArrays, Array]:
        return self.book, jnp.bool_(False)


class DrawnDemand(NamedTuple):
    """P products, and D shifts at whose end lots may be due."""

    rate: Array  # (D, P) lots due, if the product is ordered at all
    active: Array  # (P,)
    lead: Array  # (P,) minutes
    first_step: Array  # (P,)
    block: Array  # (P,)
    rows: Array  # (L,) -1, 0, 1...: as long as an episode's lot arrays

    def draw(self, shift: Array, to_go: Array, key: Array) -> tuple[LotArrays, Array]:
        """For use inside a kernel."""
        active_key, count_key, step_key = jax.random.split(key, 3)
        ordered = jax.random.uniform(active_key, self.active.shape) < self.active
        counts = _poisson(count_key, (self.rate * ordered).ravel())
        ends = loop(1, len(counts), lambda i, x: put(x, i, get(x, i) + get(x, i - 1)), counts)
        jitter, total = jax.random.uniform(step_key, self.rows.shape), ends[-1]

        def one(row: Array, carry: tuple[Array, LotArrays]) -> tuple[Array, LotArrays]:
            cell = find(carry[0], len(ends) - 1, lambda cell: get(ends, cell) >= row)
            shifts, product = place_of(cell, self.rate.shape)
            due, lead, first = (shifts + 1) * shift, get(self.lead, product), get(self.first_step, product)
            # A lot released before minute 0 is as far along its route as it is through its lead time.
            gone, length = jnp.maximum(lead - due, 0) / jnp.maximum(lead, 1), get(to_go, first)
            along = (gone * length + get(jitter, row)).astype(jnp.int32)
            step = jnp.where((row > 0) & (row <= total), first + jnp.minimum(along, length - 1), 0)
            release, block = jnp.maximum(due - lead, 0), get(self.block, product)
            return cell, write(carry[1], row, step=step, release=release, due=due, block=block)

        zeros, ones = jnp.zeros_like(self.rows), jnp.ones(self.rows.shape, jnp.float32)
        blank = LotArrays(step=zeros, release=zeros, due=zeros, row=self.rows, block=zeros, importance=ones)
        return loop(0, len(self.rows), one, (jnp.int32(0), blank))[1], total >= len(self.rows)


def _poisson(key: Array, rates: Array) -> Array:
    """The arrivals within each rate, from exponential gaps.

    `jax.random.poisson` gives the same below a rate of 10. Above, its counts differ between versions of JAX.
    """

    def arrive(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        key, gap_key = jax.random.split(carry[0])
        time = carry[1] - jnp.log(jax.random.uniform(gap_key, rates.shape))
        return key, time, carry[2] + (time < rates)

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        return find(0, len(rates), lambda i: get(carry[1], i) < get(rates, i)) < len(rates)

    return while_loop(unfinished, arrive, (key, jnp.zeros_like(rates), jnp.zeros(len(rates), jnp.int32)))[2]


class PastBooks(NamedTuple):
    pool: LotArrays  # (lots of all books,) each book in order of release
    first: Array  # (books,) where each begins in the pool
    size: Array  # (books,)
    book_count: Array  # ()
    rows: Array  # (L,) -1, 0, 1...

    def draw(self, shift: Array, to_go: Array, key: Array) -> tuple[LotArrays, Array]:
        book_key, lot_key = jax.random.split(key)
        which = jax.random.randint(book_key, (), 0, self.book_count)
        real = (self.rows >= 0) & (self.rows < self.size[which])
        picks = jax.random.randint(lot_key, self.rows.shape, 0, jnp.maximum(self.size[which], 1))
        picks = jnp.sort(jnp.where(real, picks, jnp.where(self.rows < 0, 0, self.size[which])))
        book = jax.tree.map(lambda column: column[self.first[which] + picks], self.pool)
        return book._replace(step=jnp.where(real, book.step, 0), row=self.rows), jnp.bool_(False)


class Steady(NamedTuple):
    """The floor at minute 0. `FactoryArrays.releases` brings the other lots."""

    book: LotArrays
    rows: Array  # (L,) -1, 0, 1...

    def draw(self, shift: Array, to_go: Array, key: Array) -> tuple[LotArrays, Array]:
        return self.book, jnp.bool_(False)


class Warmed(NamedTuple):
    """Floors of a steady factory that is under way. The episodes go on from each in turn, with other luck.

    The arrays' warm-up and horizon count from the floor's own minute: see `from_floor`.
    """

    floors: State  # NumPy arrays, with a first axis of floors

    def episodes(self, seed: int, stream: int, numbers: np.ndarray) -> "Episode":
        floor = jax.tree.map(itemgetter(numbers % len(self.floors.now)), self.floors)
        seeds = [np.random.SeedSequence([seed, stream, number]).generate_state(1)[0] for number in numbers]
        return Episode(
            book=floor.book,
            seed=on_host(seeds, np.uint32),
            drawn=~floor.to_the_end,
            to_the_end=floor.to_the_end,
            overflow=floor.overflow,
            floor=floor,
        )


Source = GivenBook | DrawnDemand | PastBooks | Steady | Warmed


def goes_on(source: Source) -> bool:
    """Whether its lots are a stretch of a factory's life, and not a book with a last lot."""
    return isinstance(source, DrawnDemand | Steady | Warmed)


class Episode(NamedTuple):
    """All that is random in an episode. Every source gives the same arrays, so all share one simulator."""

    book: LotArrays
    seed: Array  # () of setups, free times and failures
    drawn: Array  # ()
    to_the_end: Array  # ()
    overflow: Array  # ()
    floor: State | None = None  # from which it goes on


def draw(arrays: FactoryArrays, source: Source, key: Array) -> Episode:
    drawer = _draw_kernel if isinstance(source, DrawnDemand) else _draw
    return drawer(None, source, arrays.shift, arrays.steps.to_go, jax.random.key_data(threefry(key)))


def _draw(_: None, source: Source, shift: Array, to_go: Array, words: Array) -> Episode:
    book_key, floor_key = jax.random.split(threefry(words))
    seed = jax.random.bits(floor_key, dtype=jnp.uint32)
    assert not isinstance(source, Warmed)
    book, overflow = source.draw(shift, to_go, book_key)
    given = jnp.bool_(isinstance(source, GivenBook))
    return Episode(book=book, seed=seed, drawn=~given, to_the_end=given, overflow=overflow)


def from_floor(arrays: FactoryArrays, episode: Episode) -> FactoryArrays:
    """With the warm-up and the horizon on the clock of the episode's floor, if it has one."""
    if not (floor := episode.floor):
        return arrays
    return arrays._replace(warm_up=floor.now + arrays.warm_up, horizon=floor.now + arrays.horizon)


def _resumed(arrays: FactoryArrays, floor: State, seed: Array) -> State:
    """With nothing counted yet."""

    def cleared(record: Table, *names: str) -> Table:
        return record._replace(**{name: jnp.zeros_like(getattr(record, name)) for name in names})

    return floor._replace(
        seed=seed,
        done=jnp.bool_(False),
        stop=arrays.horizon,
        totals=cleared(floor.totals, "jobs", "turns", "conversions", "minutes"),
        releases=floor.releases and cleared(floor.releases, "sums", "errors", "flow", "last_finish"),
        waits=floor.waits and cleared(floor.waits, "overruns"),
    )


def begin(arrays: FactoryArrays, episode: Episode) -> State:
    """The episode, stopped before its first turn. For use inside a kernel."""
    if episode.floor:
        return _resumed(arrays, episode.floor, episode.seed)
    state = start(arrays, episode.book, episode.seed, episode.drawn, episode.to_the_end)
    return state._replace(overflow=episode.overflow)


def counted(arrays: FactoryArrays, state: State) -> Array:
    """(L,) the lots that the figures count: not those due after the horizon of a factory that goes on."""
    book, warm = state.book, (state.book.due > arrays.warm_up) | (arrays.warm_up == 0)
    return (book.step > 0) & warm & (state.to_the_end | (book.due <= arrays.horizon) | (book.due == NEVER))


begin_kernel, _draw_kernel = kernel(begin), mapped_kernel(_draw)
