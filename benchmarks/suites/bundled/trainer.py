"""PPO on all families at once. Each round plays some factories of each, and learns from their turns mixed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import fmean
from typing import NamedTuple

import jax
import numpy as np

from jaxfab.common.settings import CheckedSettings, number
from jaxfab.env.observation import FEATURES
from jaxfab.env.station_reward import stations_of
from jaxfab.floor.state import State
from jaxfab.policies.leader_follower import Greedy
from jaxfab.policies.networks import completed
from jaxfab.policies.weights import Weights
from jaxfab.sim.episodes import goes_on
from jaxfab.sim.instance import Instance, episode_jobs
from jaxfab.sim.runner import TRAINING, play_episodes, practice_episodes
from jaxfab.sim.scoring import objective
from jaxfab.training import ppo
from jaxfab.training.rewards import Payment, Stations
from jaxfab.training.rounds import (
    OUTCOME_SHARE,
    SMALL_BOOK,
    Draw,
    Learner,
    Networks,
    Rates,
    Room,
    Samples,
    exploring,
    new_learner,
    no_samples,
    rollout_program,
    update_program,
)
from jaxfab.training.settings import LeaderFollowerSettings
from jaxfab.training.windows import moved_on, on_floors, recorded, warm_floors
from jaxfab.xla.devices import mesh
from jaxfab.xla.padding import on_host, padded
from suites.bundled.factories import FAMILIES, VALIDATION_SEEDS
from suites.bundled.instances import MOST_JOBS, Rated, rated
from suites.bundled.samples import PLAYS, comparing_program

ROOM = Room(rows=2**20, turns=2**18, visits=40_960, stations=64, ticks=4096)
BOOK_PLAYS = 4  # of a book that is too long for its score alone, but short enough for that to tell
LEVEL = 0.02  # see `Draw`
LEAST_COST = 0.01  # is added to a policy's cost and to the rule's, before the one is divided by the other
AVERAGED = 0.03  # the policy is a running mean over about this share of the rounds so far
EARLY_TARDINESS = (10, 40), (4.5, 1.0)  # as in the default trainer, but these rounds are larger

_real = partial(on_host, dtype=np.float32)


@dataclass(frozen=True)
class Settings(CheckedSettings):
    rounds: int = number(11_000, "over which the learning rate and the entropy bonus fall", least=1)
    seed: int = number(0, "of the weights, the factories and the episodes", least=0, most=9)
    hidden: int = number(64, "units in the followers' first layer", least=2, most=4096)
    learning_rate: float = number(2e-3, "Adam's step", least=0)
    batch: int = number(6144, "scored options in a minibatch, on each device", least=512)
    epochs: int = number(3, "passes over each round's samples", least=1)
    entropy: float = number(0.03, "weight of the entropy bonus", least=0)
    recorded_jobs: int = number(
        4000, "of a longer episode, only so many jobs' turns are learned from", least=1
    )
    small_books: float = number(2.0, "how much a turn of a small book counts", least=0)


class Training(NamedTuple):
    learner: Learner
    average: Weights  # of the policy
    rounds: np.ndarray  # ()


@dataclass
class _Factory:
    seed: int
    instance: Instance
    stations: Stations
    floors: State | None  # as training has left them. A resumed run begins on the warm ones again


class Trainer:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._mesh = settings, mesh()
        self._factories: dict[tuple[str, int], _Factory] = {}
        self._samples: Samples | None = None  # kept for their memory

    def init(self) -> Training:
        settings = self._settings
        policy = jax.tree.map(np.asarray, completed({}, settings.seed, settings.hidden, True, len(FEATURES)))
        return Training(new_learner(policy, settings.seed), average=policy, rounds=np.zeros((), np.int32))

    def round(self, state: Training) -> tuple[Training, dict[str, float]]:
        settings, number = self._settings, int(state.rounds)
        spent, random = min(number / settings.rounds, 1), np.random.default_rng([settings.seed, number])
        self._samples, episodes = self._played(state.learner.networks, number, spent, random)
        usual = LeaderFollowerSettings()
        learned = update_program(self._mesh, settings.batch, True)(
            state.learner,
            self._samples,
            ppo.Hyperparameters(
                _real(usual.clip),
                entropy=_real(settings.entropy * (1 - spent)),
                epochs=on_host(settings.epochs),
            ),
            Rates.of(settings.learning_rate, ppo.rate_share(spent)),
            random.integers(2**32, dtype=np.uint32),
        )
        learner, figures = jax.tree.map(np.asarray, learned)
        share = np.float32(1 / (1 + AVERAGED * number))
        average = jax.tree.map(
            lambda old, new: old + share * (new - old), state.average, learner.networks.policy
        )
        state = Training(learner, average, rounds=np.asarray(number + 1, np.int32))
        return state, {name: float(value) for name, value in figures.items()} | {"episodes": episodes}

    def _played(
        self, networks: Networks, number: int, spent: float, random: np.random.Generator
    ) -> tuple[Samples, int]:
        """With the number of episodes."""
        settings, devices, usual = self._settings, self._mesh.size, LeaderFollowerSettings()
        samples = self._samples or no_samples(self._mesh, ROOM, networks.policy, None)
        payment = Payment(_real(usual.discount_jobs), _real(usual.trace_jobs))
        # All episodes are drawn before any is played, so that the devices never wait for the host.
        draws = []
        for name, family in FAMILIES.items():
            for count in range(number * family.draws, (number + 1) * family.draws):
                own, numbers = self._factory(name, count), count * devices + np.arange(devices)
                episodes = practice_episodes(
                    on_floors(own.instance, own.floors), settings.seed, TRAINING, numbers
                )
                draws.append((family, own, numbers, episodes))
        played = 0
        for family, own, numbers, episodes in draws:
            seed = on_host(random.integers(2**32, dtype=np.uint32), np.uint32)
            instance = recorded(own.instance, MOST_JOBS)
            if family.small:
                given = instance.arrays, seed, _real(settings.small_books), episodes
                samples = comparing_program(self._mesh)(samples, networks, *given)
                played += PLAYS
                continue
            jobs = episode_jobs(instance)
            plays = BOOK_PLAYS if jobs <= SMALL_BOOK and not goes_on(instance.source) else 1
            draw = Draw(
                seed=seed,
                plays=on_host(plays),
                explore=_real(exploring(spent)),
                keep=_real(min(settings.recorded_jobs / jobs / plays, 1)),
                outcome_share=_real(OUTCOME_SHARE * (plays > 1)),
                tardiness=_real(np.interp(number, *EARLY_TARDINESS)),
                level=_real(LEVEL),
                first=on_host(not played, np.bool_),
            )
            if own.floors:  # the devices exchange those, and can deadlock if other programs are queued
                jax.block_until_ready(samples)
            samples, ends = rollout_program(self._mesh, ROOM)(
                samples, networks, instance.arrays, own.stations, payment, draw, None, episodes
            )
            played += plays
            if own.floors:
                own.floors = moved_on(own.instance, own.floors, numbers, jax.tree.map(np.asarray, ends))
        return jax.block_until_ready(samples), played * devices

    def _factory(self, name: str, draw: int) -> _Factory:
        """The family's factories take turns, and are replaced one after another."""
        at_once, uses = FAMILIES[name].at_once, FAMILIES[name].uses
        visit, place = divmod(draw, at_once)
        seed = self._settings.seed * 100_000 + (visit + place) // uses * at_once + place
        if (name, place) not in self._factories or self._factories[name, place].seed != seed:
            instance = rated(name, seed).instance
            of_step, of_machine = stations_of(instance.arrays)
            stations = Stations(on_host(of_step), padded(np.bincount(of_machine), ROOM.stations, fill=1))
            self._factories[name, place] = _Factory(seed, instance, stations, warm_floors(instance))
        return self._factories[name, place]

    @cached_property
    def _validated(self) -> Mapping[str, list[Rated]]:
        return {
            name: [rated(name, VALIDATION_SEEDS + n) for n in range(family.validated)]
            for name, family in FAMILIES.items()
        }

    def validate(self, policy: Weights) -> dict[str, float]:
        """The cost over the best rule's, by family and over all factories; and the share that it loses."""

        def ratio(one: Rated) -> float:
            played, _ = play_episodes(one.instance.arrays, Greedy(policy), one.episodes)
            cost = 1 - float(objective(one.instance.arrays, played).mean())
            return (cost + LEAST_COST) / (one.cost + LEAST_COST)

        ratios = {name: np.array(list(map(ratio, some))) for name, some in self._validated.items()}
        means = {name: float(np.exp(np.log(own).mean())) for name, own in ratios.items()}
        behind = fmean(float((own > 1.05).mean()) for own in ratios.values())
        return {"all": float(np.exp(np.log(list(means.values())).mean())), **means, "behind": behind}
