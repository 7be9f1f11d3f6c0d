"""The method `rule`: each round, candidate weights play the same fresh episodes, and the better ones lead."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxfab.common import evolution
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.policies.rules import WEIGHTS, Rule, composite_rule
from jaxfab.sim.episodes import Episode
from jaxfab.sim.instance import Instance, episode_jobs
from jaxfab.sim.runner import TRAINING, VALIDATION, play_each, practice_episodes
from jaxfab.sim.scoring import Outcome, objective
from jaxfab.training.settings import RuleSettings
from jaxfab.training.windows import moved_on, on_floors, validated, warm_floors
from jaxfab.xla.devices import use_cores

# Play many composite rules on many episodes, on all of this process's cores.


def try_rules(arrays: FactoryArrays, rules: Sequence[Rule], episodes: Episode) -> dict[str, np.ndarray]:
    """Each figure's (rules,) means over the episodes. `merit` is the factory's objective."""
    return _means(arrays, play_rules(arrays, rules, episodes), len(episodes.seed))


def play_rules(arrays: FactoryArrays, rules: Sequence[Rule], episodes: Episode) -> Outcome:
    """Episode by episode, so that the devices have equally long ones at a time."""
    repeated = jax.tree.map(lambda x: np.repeat(x, len(rules), 0), episodes)
    return play_each(arrays, [*rules] * len(episodes.seed), repeated)[0]


def _means(arrays: FactoryArrays, played: Outcome, count: int) -> dict[str, np.ndarray]:
    figures = played.figures
    measured = {
        "completion_rate": figures.completion_rate,
        "tardiness_per_lot": figures.tardiness / np.maximum(figures.lots, 1),
        "merit": objective(arrays, played),
    }
    return {name: np.reshape(values, (count, -1)).mean(0, np.float64) for name, values in measured.items()}


CANDIDATE_JOBS = 30_000  # a candidate plays about this many in a round, and at least one episode
MOST_EPISODES = 8  # of a candidate in a round
VALIDATIONS = 8  # over the budget
VALIDATION_JOBS = 4_000_000  # in each, at most
AVERAGED = 6  # the weights kept are a running mean over about the last sixth of the rounds

# Tuning begins from the best of these on the validation episodes. They are in the units of `_units`.
_FEW_CONVERSIONS = {"conversion": -2, "converts": -2, "queue": 2, "crowd": -2, "wait": -2, "wait_hours": -2}
STARTS: tuple[Mapping[str, float], ...] = (
    _FEW_CONVERSIONS | {"slack": -2, "lost": -2, "overdue": -1},  # late lots give way
    _FEW_CONVERSIONS | {"slack": -2, "overdue": 1, "length": -1},  # late lots go first
    {"conversion": -1, "slack": -8, "overdue": 8, "wait": -12},  # least slack
    {"conversion": -4, "work": 8, "wait": -2},  # most work remaining
)


class Tuning(NamedTuple):
    search: evolution.Evolution
    average: np.ndarray  # (12,) of the search's recent means
    best: np.ndarray  # (12,) the average that did best in validation
    best_merit: np.ndarray  # ()
    floors: State | None  # of a steady factory, as the best candidates left them


class RuleTrainer:
    """A `Trainer`. Every process plays every candidate, so their number changes nothing."""

    def __init__(self, instance: Instance, seed: int, settings: RuleSettings) -> None:
        self._instance, self._seed, self._settings = instance, seed, settings
        self._units = _units(instance.arrays)
        self._episodes = _candidate_episodes(instance)
        self.episodes_per_round = settings.population * self._episodes
        self._validated = validated(instance)
        self._validation = validation_episodes(self._validated, settings.validation_episodes, seed)

    def init(self) -> Tuning:
        return self._from(np.zeros(len(WEIGHTS)), -math.inf)

    def round(self, state: Tuning, begin: float, end: float) -> tuple[Tuning, dict[str, float]]:
        number, arrays = int(state.search.generation), self._instance.arrays
        if number == 0:
            starts = np.array([[start.get(name, 0) for name in WEIGHTS] for start in STARTS], np.float64)
            scores = self._validate(starts)["merit"]
            state = self._from(starts[scores.argmax()], scores.max())
        random = np.random.default_rng([self._seed, number])
        candidates = evolution.ask(state.search, self._settings.population, random)
        numbers = range(number * self._episodes, (number + 1) * self._episodes)
        episodes = practice_episodes(on_floors(self._instance, state.floors), self._seed, TRAINING, numbers)
        played = play_rules(arrays, list(map(self._rule, candidates)), episodes)
        tried = _means(arrays, played, len(numbers))
        if state.floors:
            ends = jax.tree.map(lambda x: x[tried["merit"].argmax() :: len(candidates)], played.floor)
            state = state._replace(floors=moved_on(self._instance, state.floors, numbers, ends))
        search = evolution.tell(state.search, candidates, tried["merit"])
        average = state.average + (search.mean - state.average) * AVERAGED / (number + AVERAGED)
        state = state._replace(search=search, average=average)
        figures = {name: float(values.mean()) for name, values in tried.items()}
        if int(end * VALIDATIONS) > int(begin * VALIDATIONS):
            judged = self._validate([average])
            figures |= {f"validation_{name}": float(values[0]) for name, values in judged.items()}
            if judged["merit"][0] >= state.best_merit:
                state = state._replace(best=average, best_merit=np.asarray(judged["merit"][0]))
        return state, figures

    def best(self, state: Tuning) -> dict[str, float]:
        return self._weights(state.best)

    def _validate(self, points: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
        return try_rules(self._validated.arrays, list(map(self._rule, points)), self._validation)

    def _from(self, start: np.ndarray, score: float) -> Tuning:
        search = evolution.start(start, self._settings.spread)
        return Tuning(
            search=search,
            average=start,
            best=start,
            best_merit=np.array(score, np.float64),
            floors=warm_floors(self._instance),
        )

    def _weights(self, point: np.ndarray) -> dict[str, float]:
        """Scaled, which changes no choice, and rounded: a short file holds the very rule that was judged."""
        values = 10 * point / (np.abs(point).max() or 1) * self._units
        return {name: float(f"{value:.4g}") for name, value in zip(WEIGHTS, values, strict=True)}

    def _rule(self, point: np.ndarray) -> Rule:
        return composite_rule(self._weights(point))


def tune_rule(instance: Instance, episodes: int = 2048, seed: int = 0) -> dict[str, float]:
    """The weights that a run of the method `rule` with this many episodes ends with, without its folder.

    `instance` is from `drawn_episodes`, or from `given_book` to fit that one book.
    """
    use_cores()
    trainer = RuleTrainer(instance, seed, RuleSettings())
    state, step = trainer.init(), trainer.episodes_per_round
    for done in range(0, episodes, step):
        state, _ = trainer.round(state, done / episodes, min((done + step) / episodes, 1))
    return trainer.best(state)


def starting_rules(arrays: FactoryArrays) -> list[Rule]:
    """`STARTS`, for this factory."""
    units = dict(zip(WEIGHTS, _units(arrays), strict=True))
    return [composite_rule({name: start.get(name, 0) * units[name] for name in WEIGHTS}) for start in STARTS]


def validation_episodes(instance: Instance, count: int, seed: int) -> Episode:
    """Those on which the weights are picked: `count`, more if they are short, and fewer of a whole fab."""
    count *= max(1, _candidate_episodes(instance) // 2)
    count = min(count, max(2, round(VALIDATION_JOBS / episode_jobs(instance))))
    return practice_episodes(instance, seed, VALIDATION, range(count))


def _candidate_episodes(instance: Instance) -> int:
    return int(np.clip(round(CANDIDATE_JOBS / episode_jobs(instance)), 1, MOST_EPISODES))


def _units(arrays: FactoryArrays) -> np.ndarray:
    """(12,) for each weight, about the size at which its term matters in this factory."""
    job, route = float(arrays.times.typical_job), float(arrays.times.typical_route) / float(arrays.shift)
    lateness = 1 / min(math.log1p(route), 1)
    units = {"conversion": 60 / job, "wait_hours": 60 / job, "work": 1 / route}
    return np.array([(units | {"slack": lateness, "overdue": lateness}).get(name, 1.0) for name in WEIGHTS])
