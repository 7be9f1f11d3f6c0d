"""The default method's rounds: PPO first, then evolution, and now and then validation."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from jaxfab.env.observation import FEATURES
from jaxfab.policies.fast.networks import (
    LEADER,
    features_read,
    initial_weights,
    of_format_1,
    scaled,
    upgraded,
)
from jaxfab.policies.weights import Weights, nested_weights
from jaxfab.sim.encoding.instance import Instance
from jaxfab.sim.encoding.padding import on_host
from jaxfab.training.fast.evolution import EvolutionStage
from jaxfab.training.fast.rounds import PPOStage
from jaxfab.training.fast.sensitivity import Sensitivity, no_sensitivity, restricted
from jaxfab.training.fast.settings import FastSettings
from jaxfab.training.fast.update import OPTIMISER
from jaxfab.training.fast.validation import Validation

VALIDATIONS = 10  # over the budget, at most
REMEMBERED = 30  # rounds of PPO over which the sensitivity is averaged


class Training(NamedTuple):
    weights: Weights
    optimiser: optax.OptState
    rounds: np.ndarray  # ()
    best: Weights
    best_merit: np.ndarray  # ()
    validated: np.ndarray  # () the share of the budget at the last validation
    sensitivity: Sensitivity
    difference: np.ndarray  # () typical between the two plays of a nudge; below 0 before evolution begins


class FastTrainer:
    """Trains on instances whose arrays have the same shapes, taking them in turn."""

    def __init__(
        self,
        instances: Sequence[Instance],
        seed: int,
        settings: FastSettings,
        initial: Weights | None = None,
        held_out: Sequence[Instance] = (),
        learned: Weights | None = None,
    ) -> None:
        """The best policy is picked on `held_out`, or else on other episodes of `instances`.

        `learned` has the shape of the weights, and says which of them may change. By default all do.
        """
        self._learned = learned
        self._seed, self._settings, self._initial = seed, settings, initial
        instances, held_out = (
            [_priced(one, settings.tardiness) for one in some] for some in (instances, held_out)
        )
        self._ppo = PPOStage(instances, seed, settings)
        self.episodes_per_round = self._ppo.episodes_per_round
        self._evolution = EvolutionStage(instances, seed, settings, self.episodes_per_round)
        self._validate = Validation(held_out or instances, settings.validation_episodes, seed)

    def init(self) -> Training:
        return _beginning(starting_weights(self._seed, self._settings, self._initial))

    def migrated(self, saved: Mapping[str, np.ndarray]) -> Training | None:
        """The state from a checkpoint's arrays, if they have fewer features. The optimiser begins afresh."""
        old = nested_weights(saved, "-")
        if features_read(old["weights"]) == len(FEATURES):
            return None
        return _beginning(upgraded(old["weights"]))._replace(
            best=upgraded(old["best"]),
            rounds=old["rounds"],
            best_merit=old["best_merit"],
            validated=old["validated"],
        )

    def round(self, state: Training, begin: float, end: float) -> tuple[Training, dict[str, float]]:
        number, switch = int(state.rounds), 1 - self._settings.evolution
        if number == 0 and self._initial:
            state, _ = self._keep_best(state)  # so that training on never ends worse than it began
        # Evolution draws its nudges by what PPO has seen, so PPO has one round at least.
        if begin < switch or not state.sensitivity.follower.any():
            share = min(begin / switch, 1) if switch else 1
            weights, optimiser, seen, figures = self._ppo.round(state.weights, state.optimiser, number, share)
            if self._learned:
                weights = jax.tree.map(np.where, self._learned, weights, state.weights)
                seen = restricted(seen, self._learned)
            memory = 1 / min(number + 1, REMEMBERED) if state.sensitivity.follower.any() else 1
            sensitivity = jax.tree.map(lambda old, new: old + memory * (new - old), state.sensitivity, seen)
            state = state._replace(weights=weights, optimiser=optimiser, sensitivity=sensitivity)
        else:
            if state.difference < 0:
                state = self._before_evolution(state)
            weights, difference, figures = self._evolution.round(
                state.weights,
                state.sensitivity,
                max(float(state.difference), 0),
                number,
                (begin - switch) / (1 - switch),
            )
            state = state._replace(weights=weights, difference=np.asarray(difference, np.float32))
        state = state._replace(rounds=np.asarray(number + 1, np.int32))
        if end >= 1 or (end - state.validated >= 1 / VALIDATIONS and number % 4 == 3):
            state, judged = self._keep_best(state._replace(validated=np.asarray(end, np.float32)))
            figures |= judged
        return state, figures

    def best(self, state: Training) -> Weights:
        return state.best if np.isfinite(state.best_merit) else state.weights

    def _before_evolution(self, state: Training) -> Training:
        """Go on from the best that PPO has reached, with a new leader's first ideas if they help it."""
        state = self._keep_best(state)[0]
        if self._settings.leader and (not self._initial or of_format_1(self._initial)):
            weights, leader = state.best, initial_weights(self._seed, [1])[LEADER]
            for strength in (0.25, 0.5, 1):
                state = self._keep_best(
                    state._replace(weights={**weights, LEADER: scaled(leader, strength)})
                )[0]
        return state._replace(weights=state.best)

    def _keep_best(self, state: Training) -> tuple[Training, dict[str, float]]:
        judged = self._validate(state.weights)
        merit = np.asarray(judged["validation_merit"], np.float32)
        return state._replace(
            best=state.weights, best_merit=merit
        ) if merit >= state.best_merit else state, judged


def starting_weights(seed: int, settings: FastSettings, initial: Weights | None) -> Weights:
    """What a run begins with: `initial` or random weights, without a leader if the run has none."""
    hidden = settings.hidden, max(1, settings.hidden // 2)
    weights = jax.tree.map(np.asarray, upgraded(initial or initial_weights(seed, hidden)))
    if not initial:
        # Untrained followers fall behind on everything, and the leader would hold every product back.
        weights[LEADER] = scaled(weights[LEADER], 0)
    if not settings.leader:
        weights = {"follower": weights["follower"], LEADER: jax.tree.map(np.zeros_like, weights[LEADER])}
    return weights


def _priced(instance: Instance, tardiness: float) -> Instance:
    """Where late lots come first, giving up a product must still cost what its tardiness is worth."""
    arrays, weights = instance.arrays, instance.arrays.objective
    price = on_host(tardiness if weights.late == 1 else weights.tardiness, np.float32)
    return instance._replace(arrays=arrays._replace(objective=weights._replace(tardiness=price)))


def _beginning(weights: Weights) -> Training:
    return Training(
        weights=weights,
        optimiser=jax.tree.map(np.asarray, OPTIMISER.init(ravel_pytree(weights)[0])),
        rounds=np.zeros((), np.int32),
        best=weights,
        best_merit=np.full((), -np.inf, np.float32),
        validated=np.zeros((), np.float32),
        sensitivity=no_sensitivity(weights),
        difference=np.full((), -1, np.float32),
    )
