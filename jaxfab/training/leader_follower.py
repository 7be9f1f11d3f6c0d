"""The default method's rounds: of PPO, then of evolution, and now and then validation."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np

from jaxfab.policies.leader_follower import Greedy
from jaxfab.policies.networks import FOLLOWER, LEADER, completed, goal_count, random_weights
from jaxfab.policies.older_leaders import PRODUCT_LEADER
from jaxfab.policies.programs import PROGRAMS, opened, stored
from jaxfab.policies.weights import ACTING, Weights, nested_weights
from jaxfab.sim.episodes import Episode
from jaxfab.sim.instance import Instance, episode_jobs
from jaxfab.sim.runner import TRAINING, VALIDATION, play_episodes, practice_episodes
from jaxfab.sim.scoring import objective
from jaxfab.training import rounds
from jaxfab.training.evolution import Evolution, EvolutionStage, no_evolution
from jaxfab.training.forecast import EXAMPLES, ROUTE, Forecaster, no_examples, priced
from jaxfab.training.own import UNTRAINED
from jaxfab.training.ppo import Hyperparameters, rate_share
from jaxfab.training.recording import Columns
from jaxfab.training.rewards import MORE_SEEN, Payment
from jaxfab.training.rounds import plan_round
from jaxfab.training.settings import LeaderFollowerSettings
from jaxfab.xla.devices import mesh, side_by_side
from jaxfab.xla.padding import on_host

# Judge greedy policies on episodes that are never trained or tested on.

USUAL_JOBS = 30_000  # an episode larger than this counts as several
CLEAR_GAIN = 1.5  # standard errors of the paired difference


class Judged(NamedTuple):
    completion_rate: np.ndarray  # (episodes,)
    tardiness_per_lot: np.ndarray  # (episodes,)
    score: np.ndarray  # (episodes,)

    def figures(self) -> dict[str, float]:
        means = dict(zip(("completion_rate", "tardiness_per_lot", "merit"), self, strict=True))
        return {f"validation_{name}": float(values.mean()) for name, values in means.items()}

    def clearly_beats(self, other: "Judged") -> bool:
        gains = self.score - other.score
        return bool(gains.mean() > CLEAR_GAIN * gains.std(ddof=1) / len(gains) ** 0.5)


class Validation:
    def __init__(self, instances: Sequence[Instance], episodes: int, seed: int) -> None:
        each = -(-episodes // len(instances))
        self._sets = [(one.arrays, validation_episodes(one, each, seed)) for one in instances]

    def compile(self, weights: Weights) -> None:
        arrays, episodes = self._sets[0]
        play_episodes(arrays, Greedy(weights), jax.tree.map(lambda x: x[:1], episodes))

    def __call__(self, weights: Weights) -> Judged:
        rows = []
        for arrays, episodes in self._sets:
            played, _ = play_episodes(arrays, Greedy(weights), episodes)
            figures = played.figures
            tardiness = figures.tardiness / np.maximum(figures.lots, 1)
            rows.append([figures.completion_rate, tardiness, objective(arrays, played)])
        return Judged(*np.concatenate(rows, 1))


def validation_episodes(instance: Instance, count: int, seed: int) -> Episode:
    """Fewer of a large factory than `count`, and more of a small one, for about the same noise and time."""
    jobs = episode_jobs(instance)
    scaled = round(count * np.clip(USUAL_JOBS / 3 / jobs, 1, 4) / max(1, jobs / USUAL_JOBS))
    return practice_episodes(instance, seed, VALIDATION, range(max(2, scaled)))


VALIDATIONS = (0.03, 0.08, 0.2, 0.45)  # shares of the budget, beside the ends of its stages
REMEMBERED = 32  # rounds whose examples the forecast learns from
OUTCOME_SHARE = 0.5  # of a small book's advantages that is its plays' score
LAST_EXPLORING = 0.5  # share of turns that explore as PPO ends, so that it meets the greedy policy's states
# Untrained followers fall behind on everything, and would learn to write whole products off. So up to the
# first of these rounds tardiness is that much dearer, and from the second on no longer.
EARLY_TARDINESS = (30, 80), (4.5, 1.0)
FIRST_SHARPNESS = 2.0  # as a logit
# From a trained policy the steps are smaller, and wait some rounds for the critic and the forecast.
FINE_TUNING, WARM_UP = 1 / 3, 5

_real = partial(on_host, dtype=np.float32)


class Training(NamedTuple):
    learner: rounds.Learner
    evolution: Evolution
    rounds: np.ndarray  # ()
    keep: np.ndarray  # () the share of turns for which a round has room
    best: Weights
    best_merit: np.ndarray  # ()


class LeaderFollowerTrainer:
    """Trains on instances whose arrays have the same shapes, taking them in turn."""

    def __init__(
        self,
        instances: Sequence[Instance],
        seed: int,
        settings: LeaderFollowerSettings,
        initial: Weights | None = None,
        held_out: Sequence[Instance] = (),
    ) -> None:
        """The best policy is picked on `held_out`, or else on other episodes of `instances`."""
        self._seed, self._settings, self._initial = seed % 2**32, settings, initial
        self._instances, held_out = (
            [one._replace(arrays=priced(one.arrays, settings.tardiness)) for one in some]
            for some in (instances, held_out)
        )
        self._fine_tunes = FOLLOWER in (initial or {})
        self._mesh = mesh()
        self._plan = plan_round(self._instances, settings, self._mesh.size)
        self.episodes_per_round = round(self._plan.draws * np.mean(self._plan.plays)) * self._mesh.size
        self._evolution = EvolutionStage(self._instances, self._seed, settings, self.episodes_per_round)
        self._validate = Validation(held_out or self._instances, settings.validation_episodes, seed)
        self._samples: rounds.Samples | None = None  # kept for their memory

    def init(self) -> Training:
        return self._beginning(starting_weights(self._seed, self._settings, self._initial))

    def _beginning(self, policy: Weights) -> Training:
        random, columns = np.random.default_rng([self._seed, 2]), Columns.of(policy)
        networks = rounds.Networks(
            policy=policy,
            sharpness=_real(FIRST_SHARPNESS),
            critic=random_weights(rounds.Critic(), random, columns.bias + 1 + MORE_SEEN),
            forecaster=random_weights(Forecaster(), random, goal_count(policy) + ROUTE),
        )

        def blank(networks: rounds.Networks) -> object:
            state = rounds.optimiser(rounds.Rates(*np.zeros(4))).init(rounds.flat(networks)[0])
            return state, no_examples(REMEMBERED * EXAMPLES, columns)

        rest = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), jax.eval_shape(blank, networks))
        return Training(
            learner=rounds.Learner(networks, *rest),
            evolution=no_evolution(policy, self._settings),
            rounds=np.zeros((), np.int32),
            keep=np.ones((), np.float32),
            best=policy,
            best_merit=np.full((), -np.inf, np.float32),
        )

    def compile(self) -> None:
        state = self.init()

        def play() -> None:
            self._samples, _ = self._collect(state, np.random.default_rng(0), 0)

        side_by_side(play, partial(self._validate.compile, state.best))

    def migrated(self, saved: Mapping[str, np.ndarray]) -> Training | None:
        """The state from a checkpoint of format 1 or 2. All but the policies begins afresh."""
        old = nested_weights(saved, "-")
        if "learner" in old:
            return None
        return self._beginning(starting_weights(self._seed, self._settings, old["weights"]))._replace(
            rounds=old["rounds"],
            best=starting_weights(self._seed, self._settings, old["best"]),
            best_merit=old["best_merit"],
        )

    def round(self, state: Training, begin: float, end: float) -> tuple[Training, dict[str, float]]:
        state, figures = self.improve(state, begin)
        if end >= 1 or any(begin < share <= end for share in (*VALIDATIONS, 1 - self._settings.evolution)):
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
        return self._validate(starting_weights(self._seed, self._settings, self._initial))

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
            self._samples, _ = self._collect(state, np.random.default_rng([self._seed, number, 3]), 1)
            evolution = self._evolution.begin(networks.policy, self._samples.record)
        policy, evolution, figures = self._evolution.round(networks.policy, evolution, number, spent)
        learner = state.learner._replace(networks=networks._replace(policy=policy))
        return state._replace(learner=learner, evolution=evolution), figures

    def _ppo(self, state: Training, spent: float) -> tuple[Training, dict[str, float]]:
        number, settings = int(state.rounds), self._settings
        random = np.random.default_rng([self._seed, number, 3])
        samples, episodes = self._collect(state, random, spent)
        clip, entropy = _real(settings.clip), _real(settings.entropy * (1 - spent))
        size = max(settings.batch // min(self._mesh.size, 8), len(self._instances[0].arrays.actions) + 1)
        learned = rounds.update_program(self._mesh, size, settings.critic)(
            state.learner,
            samples,
            Hyperparameters(clip=clip, entropy=entropy, epochs=on_host(settings.epochs)),
            self._rates(number, spent),
            random.integers(2**32, dtype=np.uint32),
        )
        learner, measured = jax.tree.map(np.asarray, learned)
        self._samples, figures = samples, {name: float(value) for name, value in measured.items()}
        keep = min(1, 0.85 * self._plan.room.rows / max(figures.pop("offered"), 1))
        state = state._replace(learner=learner, keep=np.asarray(keep, np.float32))
        return state, {"episodes": episodes, **figures}

    def _rates(self, number: int, spent: float) -> rounds.Rates:
        rate = self._settings.learning_rate
        share = rate_share(spent)
        if self._fine_tunes:
            share *= FINE_TUNING * min(1, (number + 1) / WARM_UP) ** 2
        return rounds.Rates(
            policy=_real(share * rate), sharpness=_real(rate), critic=_real(rate), forecaster=_real(rate / 3)
        )

    def _collect(
        self, state: Training, random: np.random.Generator, spent: float
    ) -> tuple[rounds.Samples, int]:
        plan, devices, networks = self._plan, self._mesh.size, state.learner.networks
        samples = self._samples or rounds.no_samples(self._mesh, plan.room, Columns.of(networks.policy))
        self._samples, episodes = None, 0
        payment = Payment(_real(self._settings.discount_jobs), _real(self._settings.trace_jobs))
        first = int(state.rounds) * plan.draws
        for number in range(first, first + plan.draws):
            i = number % len(self._instances)
            instance, plays = self._instances[i], plan.plays[i]
            draw = rounds.Draw(
                seed=on_host(random.integers(2**32, dtype=np.uint32), np.uint32),
                plays=on_host(plays),
                keep=_real(state.keep),
                explore=_real(LAST_EXPLORING ** np.clip(1.6 * spent - 0.4, 0, 1)),
                outcome_share=_real(OUTCOME_SHARE * (plays > 1)),
                tardiness=_real(1 if self._fine_tunes else np.interp(state.rounds, *EARLY_TARDINESS)),
                first=on_host(number == first, np.bool_),
            )
            drawn = practice_episodes(instance, self._seed, TRAINING, number * devices + np.arange(devices))
            collect = rounds.rollout_program(self._mesh, plan.room)
            samples = collect(samples, networks, instance.arrays, plan.stations[i], payment, draw, drawn)
            episodes += plays * devices
        return samples, episodes


def starting_weights(seed: int, settings: LeaderFollowerSettings, initial: Weights | None) -> Weights:
    """What training begins with: `initial` or random weights, and no leader if the settings have none."""
    weights = dict(opened(initial or {}))
    weights |= weights.pop(UNTRAINED, {})
    if not settings.leader:
        leaders = LEADER, PRODUCT_LEADER, "leader"
        weights = {name: part for name, part in weights.items() if name not in leaders}
        if PROGRAMS in weights:
            weights[PROGRAMS] = {name: own for name, own in weights[PROGRAMS].items() if name != "leader"}
    return jax.tree.map(np.asarray, completed(weights, seed, settings.hidden, settings.leader))
