"""Trained agents as a `Policy`, by rolling horizon."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from numpy.typing import ArrayLike

from jaxfab.common.errors import InputError
from jaxfab.env.parallel.snapshot import next_point
from jaxfab.factory.model import Factory
from jaxfab.policies.paper.acting import Actors, Carry, SamplingSeeds, advance, start
from jaxfab.policies.paper.team import Team
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.sim.scoring.figures import Outcome, outcome
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh, sharded

MOST_POINTS = 200_000  # decision points at which anything happens, in one episode
AT_ONCE = 128  # episodes on each device


@dataclass(frozen=True, eq=False)
class PaperPolicy:
    name: str
    trained_on: Factory
    team: Team
    actors: Actors
    greedy: bool

    def play(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        """Play a batch of episodes repeatably: actions are the likeliest, or follow the episode's seed.

        An actor that has learnt to mix its orders would, if greedy, repeat one and strand the other lots.
        """
        return self._play(factory, arrays, episodes, episodes.seed, not self.greedy, log_rows)

    def sample(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, seeds: ArrayLike, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        """As `play`, with actions and goals drawn from one seed for each episode."""
        return self._play(factory, arrays, episodes, seeds, True, log_rows)

    def _play(
        self,
        factory: Factory,
        arrays: FactoryArrays,
        episodes: Episode,
        seeds: ArrayLike,
        stochastic: bool,
        log_rows: int,
    ) -> tuple[Outcome, np.ndarray]:
        if difference := _difference(self.trained_on, factory):
            raise InputError(
                f"{self.name} was trained on {self.trained_on.name} and does not fit {factory.name}: "
                f"{difference}. The paper's models need a new training run after any change to the "
                "machines or steps"
            )
        count = len(episodes.seed)
        on = local_mesh(count)
        width = min(-(-count // on.size), AT_ONCE) * on.size
        given, parts = (episodes, np.asarray(seeds).astype(np.uint32)), []
        for first in range(0, count, width):
            rows = np.arange(first, first + width) % count
            batch = jax.tree.map(lambda x, rows=rows: np.asarray(x)[rows], given)
            parts.append(_player(on, log_rows)(arrays, self.team, self.actors, np.bool_(stochastic), *batch))
        done, outcomes, log = jax.tree.map(lambda *xs: np.concatenate(xs)[:count], *parts)
        if not done.all():
            raise InputError(
                f"{self.name} gave up after {MOST_POINTS:,} decision points of "
                f"{factory.decision_minutes:,} minutes. Raise decision_minutes, or split the order book"
            )
        return outcomes, log


def _difference(trained: Factory, given: Factory) -> str:
    """The first thing that changes the meaning of the networks' inputs and outputs, if any."""

    def parts(factory: Factory) -> dict[str, list[str]]:
        names = [machine.name for machine in factory.machines]
        steps = [
            f"{s.product} step {s.number} ({s.operation} on {', '.join(names[m] for m in sorted(s.rates))})"
            for s in factory.steps
        ]
        return {"machines": names, "steps": steps}

    for (kind, old), new in zip(parts(trained).items(), parts(given).values(), strict=True):
        if len(old) != len(new):
            return f"it knows {len(old):,} {kind}, not {len(new):,}"
        for known, found in zip(old, new, strict=True):
            if known != found:
                return f"among its {kind}, {known} stands where this factory has {found}"
    return ""


@cache
def _player(on: Mesh, log_rows: int) -> Callable[..., tuple[Array, Outcome, Array]]:
    def play(
        arrays: FactoryArrays, team: Team, nets: Actors, stochastic: Array, episodes: Episode, seeds: Array
    ) -> tuple[Array, Outcome, Array]:
        def decide(loop: tuple[Array, Array, Carry]) -> tuple[Array, Array, Carry]:
            points, until, carry = loop
            carry = advance(arrays, team, nets, SamplingSeeds(seeds, stochastic), carry, until)[0]
            state = carry.progress.state
            # A book may have long silences: go straight to the last decision point before its next event.
            event = jnp.minimum(state.events.first_minute, state.stop)
            skip = jnp.where(state.to_the_end, event - event % arrays.decision, 0)
            return points + 1, jnp.maximum(next_point(arrays, state.now), skip), carry

        def goes_on(loop: tuple[Array, Array, Carry]) -> Array:
            return (loop[0] < MOST_POINTS) & ~loop[2].progress.state.done.all()

        first = jnp.int32(0), jnp.zeros(len(seeds), jnp.int32), start(arrays, team, nets, episodes, log_rows)
        end = lax.while_loop(goes_on, decide, first)[2].progress
        return (
            end.state.done,
            lax.map(lambda both: outcome(arrays, *both), (end.state, end.decisions)),
            end.log,
        )

    return sharded(play, (SHARED, SHARED, SHARED, SHARED, SPLIT, SPLIT), SPLIT, on)
