"""Play episodes with any actions and keep every turn. All sizes are bucketed, so they share one program."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfab.check.checker import check_schedule
from jaxfab.floor.arrays import NEVER
from jaxfab.model import NO_SETUP, Lot
from jaxfab.sim import episodes, rollout
from jaxfab.sim.rollout import logged_jobs
from jaxfab.sim.scoring import figures
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, loop, put, uniform

ROWS = 4096  # of the logs of jobs and of turns


class Erratic(NamedTuple):
    """Takes a legal step at random, or with chance `wild` any number from -2 to 9, or 1,000."""

    seed: np.uint32
    wild: np.float32

    def init(self, arrays):
        return jnp.int32(0), jnp.zeros((ROWS, 6), jnp.int32)

    def act(self, arrays, state, carry):
        (count, seen), turn = carry, state.turn
        sampling = [uniform(self.seed, count, i) for i in range(2)]
        legal = get(turn.choices.action, (sampling[0] * turn.legal).astype(jnp.int32))
        anything = (sampling[0] * 13).astype(jnp.int32) - 2
        action = jnp.where(sampling[1] < self.wild, jnp.where(anything > 9, 1000, anything), legal)
        slots = loop(0, turn.legal, lambda k, bits: bits | (1 << get(turn.choices.slot, k)), jnp.int32(0))
        row = jnp.stack([state.now, turn.machine, slots, state.turn.may_wait, action, state.totals.jobs])
        return action, (count + 1, put(seen, count, row))

    def update(self, arrays, state, carry):
        return carry


class SeenTurn(NamedTuple):
    now: int
    machine: int
    slots: int  # one bit for each legal slot
    may_wait: int
    action: int
    jobs: int  # started before it


_draw = jax.jit(episodes.draw)
_begin = jax.jit(
    lambda arrays, policy, e: rollout.fresh(episodes.begin_kernel(arrays, e), policy.init(arrays), ROWS)
)
_play = jax.jit(kernel(rollout.play))
_figures = jax.jit(figures)


class Game:
    """One episode, and the factory and lots as the checker must see them."""

    def __init__(self, factory, instance, seed=0, wild=0.0, episode=0):
        self.arrays, self.policy = instance.arrays, Erratic(np.uint32(seed), np.float32(wild))
        self.episode = jax.device_get(_draw(*instance, np.uint32([0, episode])))
        self.progress = _begin(self.arrays, self.policy, self.episode)
        self.state = jax.device_get(self.progress.state)
        self.factory = _as_drawn(factory, self.arrays, self.state) if self.episode.drawn else factory

    def run(self, until=NEVER):
        self.progress = _play(self.arrays, self.policy, self.progress, np.int32(until))
        self.state = jax.device_get(self.progress.state)
        return self

    def jobs(self, lots):
        log = np.asarray(self.progress.log)
        return logged_jobs(self.factory, [lot.name for lot in lots], self.state.book, log)

    def turns(self):
        count, seen = jax.device_get(self.progress.carry)
        assert count <= ROWS
        return [SeenTurn(*row) for row in seen[:count].tolist()]

    def figures(self):
        """Those that the checker gives too."""
        found, factory = _figures(self.arrays, self.progress.state), self.factory
        more = ["cycle_time"] + ["overruns"] * factory.has_wait_limits
        return {name: float(getattr(found, name)) for name in (*found._fields, *more)}

    def checked(self, lots, **options):
        """The checker's, but for those that only a schedule has."""
        figures = check_schedule(self.factory, lots, self.jobs(lots), **options)
        return {name: figures[name] for name in figures if name not in ("earliness", "buffer_used")}

    def drawn_lots(self):
        """The lots of an episode drawn from the demand table."""
        book, units = self.state.book, {row.product: row.units for row in self.factory.demand}
        lots = []
        for i in np.flatnonzero(book.step):
            step = self.factory.steps[book.step[i] - 1]
            times = int(book.due[i]), int(book.release[i])
            lots.append(Lot(f"L{i}", step.product, units[step.product], *times, step.number))
        return lots


def _as_drawn(factory, arrays, state):
    machines = []
    for m, machine in enumerate(factory.machines):
        row = arrays.qualifications.step[state.machines.qualification[m]]
        setup = factory.steps[row - 1].setup if row else NO_SETUP
        free = int(state.machines.available[m])
        machines.append(replace(machine.with_setup(setup), available=free, converted=0))
    return replace(factory, machines=machines, shifts=int(arrays.horizon) // factory.shift_minutes)
