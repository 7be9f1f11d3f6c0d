"""The default method's trainer: rounds of PPO, then of evolution, and the best policy in validation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np

from jaxfab.env.lot_values import priced
from jaxfab.env.lots_observation import Layout, with_recalls
from jaxfab.env.observation import PLANT_WIDTH, feature_width
from jaxfab.policies.lots_follower import layout_for, most_lots_of
from jaxfab.policies.networks import FOLLOWER, LEADER, completed
from jaxfab.policies.older_leaders import PRODUCT_LEADER
from jaxfab.policies.programs import PROGRAMS, opened, stored
from jaxfab.policies.weights import ACTING, LOTS_FOLLOWER, Weights, nested_weights
from jaxfab.sim.instance import Instance
from jaxfab.sim.runner import TRAINING, VALIDATION, practice_episodes
from jaxfab.training import ppo
from jaxfab.training.evolution import Evolution, EvolutionStage, Floors, no_evolution
from jaxfab.training.own import UNTRAINED
from jaxfab.training.rewards import Payment
from jaxfab.training.rounds import (
    MOST_PLAYS,
    OPTIONS_PER_TURN,
    OUTCOME_SHARE,
    Draw,
    Learner,
    Rates,
    Samples,
    emptied,
    exploring,
    new_learner,
    no_samples,
    plan_round,
    rollout_program,
    room_for_observations,
    update_program,
)
from jaxfab.training.settings import IN_LOTS_VIEW, LeaderFollowerSettings
from jaxfab.training.validation import Judged, Validation
from jaxfab.training.windows import moved_on, on_floors, recorded, validated, warm_floors
from jaxfab.xla.devices import mesh, side_by_side
from jaxfab.xla.padding import on_host

VALIDATIONS = (0.03, 0.08, 0.2, 0.45)  # shares of the budget, beside the ends of its stages
STEADY_VALIDATIONS = (0.5, 0.75)  # where each takes long, and most of the budget is evolution's
# Untrained followers fall behind on everything, and would learn to write whole products off. So up to the
# first of these rounds tardiness is that much dearer, and from the second on no longer.
EARLY_TARDINESS = (30, 80), (4.5, 1.0)
# From a trained policy the steps are smaller, and wait some rounds for the critic and the forecast.
FINE_TUNING, WARM_UP = 1 / 3, 5

_real = partial(on_host, dtype=np.float32)


class Training(NamedTuple):
    learner: Learner
    evolution: Evolution
    rounds: np.ndarray  # ()
    keep: np.ndarray  # () the share of turns for which a round has room
    best: Weights
    best_merit: np.ndarray  # ()
    floors: Floors  # as training has left them


class LeaderFollowerTrainer:
    """Trains on instances whose arrays have the same shapes, taking them in turn."""

    def __init__(
        self,
        instances: Sequence[Instance],
        seed: int,
        settings: LeaderFollowerSettings,
        initial: Weights | None = None,
    ) -> None:
        """The best policy is picked on other episodes of the `instances`."""
        self._layout = None
        if LOTS_FOLLOWER in (initial or {}).get(PROGRAMS, {}):
            settings = replace(settings, **IN_LOTS_VIEW)  # type: ignore[arg-type]  # the class checks them
            instances = [one._replace(arrays=with_recalls(one.arrays)) for one in instances]
            self._layout = _training_layout(instances[0], seed, most_lots_of(opened(initial or {})))
        self._seed, self._settings, self._initial = seed % 2**32, settings, initial
        self._instances = [one._replace(arrays=priced(one.arrays, settings.tardiness)) for one in instances]
        self._fine_tunes = bool({FOLLOWER, LOTS_FOLLOWER} & set(initial or {}))
        self._mesh = mesh()
        self._plan = plan_round(list(map(recorded, self._instances)), settings, self._mesh.size)
        if self._layout:
            room = room_for_observations(self._plan.room, opened(initial or {}), self._layout)
            self._plan = self._plan._replace(room=room)
        self.episodes_per_round = round(self._plan.draws * np.mean(self._plan.plays)) * self._mesh.size
        self._evolution = EvolutionStage(self._instances, self._seed, settings, self.episodes_per_round)
        self._validate = Validation(
            list(map(validated, self._instances)),
            settings.validation_episodes,
            seed,
            self._layout,
        )
        self._samples: Samples | None = None  # kept for their memory

    def init(self) -> Training:
        return self._beginning(self._completed(self._initial))

    def _completed(self, initial: Weights | None) -> Weights:
        return starting_weights(self._seed, self._settings, initial, feature_width(self._instances[0].arrays))

    def _beginning(self, policy: Weights) -> Training:
        return Training(
            learner=new_learner(policy, self._seed),
            evolution=no_evolution(policy, self._settings),
            rounds=np.zeros((), np.int32),
            keep=np.ones((), np.float32),
            best=policy,
            best_merit=np.full((), -np.inf, np.float32),
            floors=tuple(map(warm_floors, self._instances)),
        )

    def compile(self) -> None:
        state = self.init()

        def play() -> None:
            self._samples = self._collect(state, np.random.default_rng(0), 0)[0]

        side_by_side(play, partial(self._validate.compile, state.best))

    def migrated(self, saved: Mapping[str, np.ndarray]) -> Training | None:
        """The state from a checkpoint of format 1 or 2. All but the policies begins afresh."""
        old = nested_weights(saved, "-")
        if "learner" in old:
            return None
        return self._beginning(self._completed(old["weights"]))._replace(
            rounds=old["rounds"],
            best=self._completed(old["best"]),
            best_merit=old["best_merit"],
        )

    def round(self, state: Training, begin: float, end: float) -> tuple[Training, dict[str, float]]:
        state, figures = self.improve(state, begin)
        shares = STEADY_VALIDATIONS if all(state.floors) else VALIDATIONS
        if end >= 1 or any(begin < share <= end for share in (*shares, 1 - self._settings.evolution)):
            policy = state.learner.networks.policy
            judged = self._validate(policy)
            score = np.asarray(judged.score.mean(), np.float32)
            # Among many tries, one would beat a trained start by luck alone.
            if score >= state.best_merit and (self._start is None or judged.clearly_beats(self._start)):
                state = state._replace(best=policy, best_merit=score)
            figures |= judged.figures()
        return state, figures

    def best(self, state: Training) -> Weights:
        """Without the user's rewards, which a run that starts from this one does not inherit."""
        programs = {name: own for name, own in state.best.get(PROGRAMS, {}).items() if name in ACTING}
        return stored({**state.best, PROGRAMS: programs})

    @cached_property
    def _start(self) -> Judged | None:
        """How the start does, if it was trained."""
        if not self._fine_tunes:
            return None
        return self._validate(self._completed(self._initial))

    def improve(self, state: Training, begin: float) -> tuple[Training, dict[str, float]]:
        """A round without validation, when the share `begin` of the budget is spent."""
        share = 1 - self._settings.evolution
        if begin < share or not self._settings.evolution:
            state, figures = self._ppo(state, begin / share)
        else:
            state, figures = self._evolve(state, (begin - share) / self._settings.evolution)
        return state._replace(rounds=np.asarray(state.rounds + 1, np.int32)), figures

    def _evolve(self, state: Training, spent: float) -> tuple[Training, dict[str, float]]:
        number, networks, evolution = int(state.rounds), state.learner.networks, state.evolution
        if not evolution.rounds:
            self._samples = self._collect(state, np.random.default_rng([self._seed, number, 3]), 1)[0]
            evolution = self._evolution.begin(networks.policy, self._samples.record)
        floors, policy, evolution, figures = self._evolution.round(
            state.floors, networks.policy, evolution, number, spent
        )
        learner = state.learner._replace(networks=networks._replace(policy=policy))
        return state._replace(learner=learner, evolution=evolution, floors=floors), figures

    def _ppo(self, state: Training, spent: float) -> tuple[Training, dict[str, float]]:
        number, settings = int(state.rounds), self._settings
        random = np.random.default_rng([self._seed, number, 3])
        samples, episodes, state = self._collect(state, random, spent)
        clip, entropy = _real(settings.clip), _real(settings.entropy * (1 - spent))
        size = max(settings.batch // min(self._mesh.size, 8), len(self._instances[0].arrays.actions) + 1)
        size = max(size // OPTIONS_PER_TURN, ppo.CRITIC_SHARE) if self._layout else size
        learned = update_program(self._mesh, size, settings.critic)(
            state.learner,
            samples,
            ppo.Hyperparameters(clip=clip, entropy=entropy, epochs=on_host(settings.epochs)),
            self._rates(number, spent),
            random.integers(2**32, dtype=np.uint32),
        )
        learner, measured = jax.tree.map(np.asarray, learned)
        self._samples, figures = samples, {name: float(value) for name, value in measured.items()}
        keep = min(1, 0.85 * self._plan.room.rows / max(figures.pop("offered"), 1))
        state = state._replace(learner=learner, keep=np.asarray(keep, np.float32))
        return state, {"episodes": episodes, **figures}

    def _rates(self, number: int, spent: float) -> Rates:
        share = ppo.rate_share(spent)
        if self._fine_tunes:
            share *= FINE_TUNING * min(1, (number + 1) / WARM_UP) ** 2
        return Rates.of(self._settings.learning_rate, share)

    def _collect(
        self, state: Training, random: np.random.Generator, spent: float
    ) -> tuple[Samples, int, Training]:
        """With the number of episodes, and the state with the floors that they left."""
        plan, devices, networks = self._plan, self._mesh.size, state.learner.networks
        samples = emptied(self._samples or no_samples(self._mesh, plan.room, networks.policy, self._layout))
        self._samples, episodes, floors = None, 0, list(state.floors)
        payment = Payment(_real(self._settings.discount_jobs), _real(self._settings.trace_jobs))
        first = int(state.rounds) * plan.draws
        for number in range(first, first + plan.draws):
            i = number % len(self._instances)
            instance, plays = recorded(on_floors(self._instances[i], floors[i])), plan.plays[i]
            draw = Draw(
                seed=on_host(random.integers(2**32, dtype=np.uint32), np.uint32),
                plays=on_host(plays),
                keep=_real(state.keep),
                explore=_real(exploring(spent)),
                outcome_share=_real(OUTCOME_SHARE * (plays > 1)),
                tardiness=_real(1 if self._fine_tunes else np.interp(state.rounds, *EARLY_TARDINESS)),
                level=_real(0),
            )
            numbers = number * devices + np.arange(devices)
            drawn = practice_episodes(instance, self._seed, TRAINING, numbers)
            collect = rollout_program(self._mesh, plan.room)
            samples, ends = collect(
                samples, networks, instance.arrays, plan.stations[i], payment, draw, self._layout, drawn
            )
            if before := floors[i]:
                floors[i] = moved_on(self._instances[i], before, numbers, jax.tree.map(np.asarray, ends))
            episodes += plays * devices
        return samples, episodes, state._replace(floors=tuple(floors))


def _training_layout(instance: Instance, seed: int, most_lots: int | None) -> Layout:
    """Its rows go to the lots in the shop, so that an episode with more lots than these had still fits."""
    some = practice_episodes(instance, seed, VALIDATION, range(MOST_PLAYS))
    layout = layout_for(instance.arrays, some, most_lots)
    return layout.showing(len(layout.rows))


def starting_weights(
    seed: int, settings: LeaderFollowerSettings, initial: Weights | None, features: int = PLANT_WIDTH
) -> Weights:
    """What training begins with: `initial` or random weights, and no leader if the settings have none."""
    weights = dict(opened(initial or {}))
    weights |= weights.pop(UNTRAINED, {})
    if not settings.leader:
        leaders = LEADER, PRODUCT_LEADER, "leader"
        weights = {name: part for name, part in weights.items() if name not in leaders}
        if PROGRAMS in weights:
            weights[PROGRAMS] = {name: own for name, own in weights[PROGRAMS].items() if name != "leader"}
    return jax.tree.map(np.asarray, completed(weights, seed, settings.hidden, settings.leader, features))
