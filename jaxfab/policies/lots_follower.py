"""Policies that act in the lots view, and a user's network that scores all its lots at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env.lots_observation import (
    Layout,
    LotsObservation,
    action_of_row,
    layout_of,
    legal_lots,
    observe_lots,
    with_recalls,
)
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.model import Factory
from jaxfab.policies.base import Dispatcher
from jaxfab.policies.programs import PROGRAMS, Program
from jaxfab.policies.rules import RanksLots
from jaxfab.policies.weights import LOTS_FOLLOWER, Weights
from jaxfab.sim.episodes import Episode
from jaxfab.sim.rollout import TurnPolicy
from jaxfab.sim.runner import play_episodes
from jaxfab.sim.scoring import Outcome
from jaxfab.xla.kernel import kernel

ILLEGAL = -1e9  # a finite score keeps the entropy and its gradient free of NaN


class SeesLots(TurnPolicy, Protocol):
    def laid_out(self, layout: Layout) -> Self:
        """Itself, ready for the factory of that layout."""


@dataclass(frozen=True)
class InLotsView(Dispatcher):
    turn_policy: SeesLots
    most_lots: int | None

    def play(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        policy = self.turn_policy.laid_out(layout_for(arrays, episodes, self.most_lots))
        return play_episodes(with_recalls(arrays), policy, episodes, log_rows)


def layout_for(arrays: FactoryArrays, episodes: Episode, most_lots: int | None) -> Layout:
    """A book has its own number of rows, and drawn episodes a round one, so as to share a program."""
    used = np.any(episodes.book.step, 0) | bool(arrays.releases)
    count = int(np.flatnonzero(used).max(initial=0))
    lots = 1 << max(count - 1, 0).bit_length() if np.any(episodes.drawn) else count
    return layout_of(arrays, int(arrays.step_count) - 1, int(arrays.machine_count), lots, most_lots)


def _program(weights: Weights) -> Program:
    return weights[PROGRAMS][LOTS_FOLLOWER]


def most_lots_of(weights: Weights) -> int | None:
    """As it was given to `train`."""
    (rows,) = _program(weights).inputs["lot_mask"].shape
    return rows if isinstance(rows, int) else None


def look(
    arrays: FactoryArrays, layout: Layout, state: State
) -> tuple[LotsObservation, Callable[[Array], Array]]:
    """The observation, and from one of its rows to the action for `transition.step`."""
    legal = kernel(legal_lots)(arrays, state)
    return observe_lots(arrays, layout, state, legal), partial(action_of_row, layout, state, legal)


def parts_read(weights: Weights, seen: LotsObservation) -> dict[str, Array]:
    """Those that the network reads."""
    return {name: getattr(seen, name) for name in _program(weights).inputs}


def lot_scores(weights: Weights, seen: Mapping[str, Array]) -> Array:
    """(..., N + 1) of one observation or of many."""
    return jnp.where(seen["action_mask"], _program(weights)(weights.get(LOTS_FOLLOWER, {}), seen), ILLEGAL)


class _GreedyData(NamedTuple):
    weights: Weights
    layout: Layout | None = None


class GreedyInLots(_GreedyData, RanksLots):
    @property
    def outside_kernel(self) -> bool:
        return True

    def laid_out(self, layout: Layout) -> "GreedyInLots":
        return self._replace(layout=layout)

    def act(self, arrays: FactoryArrays, state: State, carry: None) -> tuple[Array, None]:
        assert self.layout
        seen, action_of = look(arrays, self.layout, state)
        return action_of(lot_scores(self.weights, parts_read(self.weights, seen)).argmax()), carry
