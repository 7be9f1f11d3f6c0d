"""PPO on all families at once, and then evolution. Each round plays some factories of every family."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import fmean
from typing import NamedTuple

import jax
import numpy as np
import optax

from jaxfab.common.settings import CheckedSettings, number
from jaxfab.env.observation import ALL_FEATURES
from jaxfab.policies.leader_follower import Greedy
from jaxfab.policies.networks import completed
from jaxfab.policies.weights import Weights
from jaxfab.sim.episodes import goes_on
from jaxfab.sim.instance import episode_jobs
from jaxfab.sim.runner import play_episodes
from jaxfab.sim.scoring import objective
from jaxfab.training import ppo
from jaxfab.training.rewards import Payment
from jaxfab.training.rounds import (
    OUTCOME_SHARE,
    SMALL_BOOK,
    Descent,
    Draw,
    Learner,
    Networks,
    Rates,
    Room,
    Samples,
    emptied,
    exploring,
    new_learner,
    no_samples,
    rollout_program,
    update_program,
)
from jaxfab.training.settings import LeaderFollowerSettings
from jaxfab.training.windows import recorded
from jaxfab.xla.devices import mesh
from jaxfab.xla.padding import on_host
from suites.bundled.directions import directions, rival_slopes, shaped, vector
from suites.bundled.evolution import better_way
from suites.bundled.factories import FAMILIES, GROUPS, VALIDATION_SEEDS
from suites.bundled.instances import LEAST_COST, MOST_JOBS, Rated, rated
from suites.bundled.rotation import Rotation
from suites.bundled.samples import PLAYS, comparing_program

ROOM = Room(rows=3 * 2**19, turns=3 * 2**17, visits=40_960, stations=64, ticks=4096)
BOOK_PLAYS = 4  # of a book that is too long for its score alone, but short enough for that to tell
LEVEL = 0.02  # see `Draw`
AVERAGED, EVOLUTION_AVERAGED = 0.03, 0.15  # the policy is a mean over about this share of a stage so far
SETTLING = 200  # rounds of a stage, beyond which its rate and entropy bonus fall with their root
DECAY = 0.01  # times the rate, of each weight in a step. A rare feature's weights would wander
STEADY_TRACE = 0.7  # typical jobs: a large station has many turns in that time, and a longer one adds noise
RECORDED, RENEWED = 8, 400  # rounds from which evolution's directions are found, and for which they serve
EARLY_TARDINESS = (10, 40), (4.5, 1.0)  # as in the default trainer, but these rounds are larger

_real = partial(on_host, dtype=np.float32)


@dataclass(frozen=True)
class Settings(CheckedSettings):
    rounds: int = number(1500, "of PPO", least=1)
    evolution_rounds: int = number(6200, "that follow", least=0)
    seed: int = number(0, "of the weights, the factories and the episodes", least=0, most=9)
    hidden: int = number(64, "units in the followers' first layer", least=2, most=4096)
    learning_rate: float = number(2e-3, "PPO's first step", least=0)
    batch: int = number(6144, "scored options in a minibatch, on each device", least=512)
    epochs: int = number(1, "passes over each round's samples", least=1)
    entropy: float = number(0.03, "weight of the entropy bonus", least=0)
    recorded_jobs: int = number(
        8000, "of a longer episode, only so many jobs' turns are learned from", least=1
    )
    small_books: float = number(2.5, "how much a turn of a small book counts", least=0)
    nudge: float = number(1.0, "scales evolution's perturbations", least=0)
    evolution_rate: float = number(1.0, "scales its steps along them", least=0)

    @property
    def all_rounds(self) -> int:
        return self.rounds + self.evolution_rounds


class Training(NamedTuple):
    learner: Learner
    average: Weights  # of the policy
    rounds: np.ndarray  # ()


def _muon(rate: jax.Array) -> optax.GradientTransformation:
    """Under Adam, two thirds of the units die within an hour. The steps are about as large as Adam's."""
    muon = optax.contrib.muon(
        rate, beta=0.9, adam_b2=0.99, consistent_rms=0.23, weight_decay=DECAY, adam_weight_decay=DECAY
    )
    return optax.chain(optax.clip_by_global_norm(1.0), muon)


MUON = Descent(at=_muon, flat=False)


def _settled(rounds: int) -> float:
    return float((1 + rounds / SETTLING) ** -0.5)


class Trainer:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._mesh = settings, mesh()
        self._rotation = Rotation(settings.seed)
        self._bases: dict[str, np.ndarray] = {}  # evolution's directions, by group
        self._samples: Samples | None = None  # kept for their memory

    def init(self) -> Training:
        settings = self._settings
        policy = completed({}, settings.seed, settings.hidden, True, len(ALL_FEATURES))
        policy = jax.tree.map(np.asarray, policy)
        learner = new_learner(policy, settings.seed, MUON)
        return Training(learner, average=policy, rounds=np.zeros((), np.int32))

    def round(self, state: Training) -> tuple[Training, dict[str, float]]:
        evolved = int(state.rounds) - self._settings.rounds
        learner, figures = self._learned(state) if evolved < 0 else self._evolved(state)
        share = 1 / (1 + (AVERAGED * int(state.rounds) if evolved < 0 else EVOLUTION_AVERAGED * evolved))
        average = jax.tree.map(
            lambda old, new: _real(old + share * (new - old)), state.average, learner.networks.policy
        )
        return Training(learner, average, rounds=np.asarray(state.rounds + 1, np.int32)), figures

    def _learned(self, state: Training) -> tuple[Learner, dict[str, float]]:
        settings, number = self._settings, int(state.rounds)
        spent, random = number / settings.rounds, np.random.default_rng([settings.seed, number])
        samples, episodes = self._played(state.learner.networks, FAMILIES, number, spent, random)
        usual, settled = LeaderFollowerSettings(), _settled(number)
        rates = Rates.of(settled * settings.learning_rate, ppo.rate_share(spent))
        learned = update_program(self._mesh, settings.batch, True, MUON)(
            state.learner,
            samples,
            ppo.Hyperparameters(
                _real(usual.clip),
                entropy=_real(settled * settings.entropy * (1 - spent)),
                epochs=on_host(settings.epochs),
            ),
            rates,
            random.integers(2**32, dtype=np.uint32),
        )
        learner, figures = jax.tree.map(np.asarray, learned)
        return learner, {name: float(figures[name]) for name in ("entropy", "kl")} | {"episodes": episodes}

    def _evolved(self, state: Training) -> tuple[Learner, dict[str, float]]:
        settings, number, networks = self._settings, int(state.rounds), state.learner.networks
        done = number - settings.rounds
        policy = networks.policy if done else state.average
        if not self._bases or done % RENEWED == 0:
            self._bases = self._directions(networks._replace(policy=policy), number)
        step, episodes = better_way(policy, self._bases, self._rotation, settings.seed, number)
        rate = settings.evolution_rate * _settled(done) * ppo.rate_share(done / settings.evolution_rounds)
        networks = networks._replace(policy=shaped(policy, vector(policy) + rate * step))
        return state.learner._replace(networks=networks), {"episodes": episodes}

    def _directions(self, networks: Networks, number: int) -> dict[str, np.ndarray]:
        """From the turns of the coming rounds' factories."""
        random = np.random.default_rng([self._settings.seed, number, 1])

        def slopes(group: str, number: int) -> np.ndarray:
            names = [name for name, family in FAMILIES.items() if family.group == group]
            samples, _ = self._played(networks, names, number, 0, random)
            return rival_slopes(networks.policy, samples.record, random)

        groups = list(dict.fromkeys(family.group for family in FAMILIES.values()))
        found = directions(
            [np.concatenate([slopes(group, number + n) for n in range(RECORDED)]) for group in groups],
            [GROUPS[group].directions for group in groups],
            random,
        )
        return {group: self._settings.nudge * own for group, own in zip(groups, found, strict=True)}

    def _played(
        self, networks: Networks, names: Iterable[str], number: int, spent: float, random: np.random.Generator
    ) -> tuple[Samples, int]:
        """With the number of episodes."""
        settings, devices, usual = self._settings, self._mesh.size, LeaderFollowerSettings()
        samples = emptied(self._samples or no_samples(self._mesh, ROOM, networks.policy, None))
        # All episodes are drawn before any is played, so that the devices never wait for the host.
        draws = []
        for name in names:
            for count, own in self._rotation.of_round(name, number):
                numbers = count * devices + np.arange(devices)
                draws.append((FAMILIES[name], own, numbers, own.episodes(settings.seed, numbers)))
        played = 0
        for family, own, numbers, episodes in draws:
            seed = on_host(random.integers(2**32, dtype=np.uint32), np.uint32)
            instance = recorded(own.instance, MOST_JOBS)
            if family.group == "small":
                given = instance.arrays, seed, _real(settings.small_books), episodes
                samples = comparing_program(self._mesh)(samples, networks, *given)
                played += PLAYS
                continue
            jobs = episode_jobs(instance)
            plays = BOOK_PLAYS if jobs <= SMALL_BOOK and not goes_on(instance.source) else 1
            draw = Draw(
                seed=seed,
                plays=on_host(plays),
                explore=_real(exploring(spent) ** 2),  # to meet the lots that a greedy policy leaves waiting
                keep=_real(min(settings.recorded_jobs / jobs / plays, 1)),
                outcome_share=_real(OUTCOME_SHARE * (plays > 1)),
                tardiness=_real(np.interp(number, *EARLY_TARDINESS)),
                level=_real(LEVEL),
            )
            payment = Payment(
                _real(usual.discount_jobs), _real(STEADY_TRACE if own.floors else usual.trace_jobs)
            )
            if own.floors:  # the devices exchange those, and can deadlock if other programs are queued
                jax.block_until_ready(samples)
            samples, ends = rollout_program(self._mesh, ROOM)(
                samples,
                networks,
                instance.arrays,
                own.stations.padded(ROOM.stations),
                payment,
                draw,
                None,
                episodes,
            )
            played += plays
            own.go_on_from(numbers, jax.tree.map(np.asarray, ends))
        self._samples = jax.block_until_ready(samples)
        return samples, played * devices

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
