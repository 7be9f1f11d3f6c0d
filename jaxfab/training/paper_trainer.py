"""The trainer of all the models, and their weights as a policy."""

import math
from collections.abc import Callable, Sequence
from typing import TypedDict, TypeVar

import jax
import numpy as np
from jax.sharding import NamedSharding
from jax.tree_util import DictKey

from jaxfab.common.errors import InputError
from jaxfab.env.lot_values import priced
from jaxfab.model import Factory, Lot
from jaxfab.policies.paper_models import switches
from jaxfab.policies.paper_policy import PaperPolicy, actors
from jaxfab.policies.paper_team import (
    Shape,
    Team,
    build_team,
    first_shared_weights,
    first_values,
    weight_shapes,
)
from jaxfab.policies.weights import Weights
from jaxfab.sim.episodes import GivenBook, Warmed
from jaxfab.sim.instance import drawn_episodes
from jaxfab.sim.runner import TRAINING, draw_episodes
from jaxfab.training.paper_rounds import (
    ADAM,
    Batch,
    Clock,
    Course,
    Learner,
    Plans,
    Rates,
    RewardScale,
    round_program,
)
from jaxfab.training.ppo import rate_share
from jaxfab.training.settings import PaperSettings, PlusSettings
from jaxfab.xla import devices
from jaxfab.xla.padding import on_host

MOST_NUMBERS = 250_000_000  # of weights, and of one round's inputs
LOT_BLOCK = 1024  # lot arrays grow by this much, so that nearby demands share a program
TARDINESS = 0.08  # its price in the values of lots
Tree = TypeVar("Tree")


class PaperState(TypedDict):
    learner: Learner
    rounds: np.int32
    best: Weights
    best_reward: np.float32  # minus infinity before the last episodes


def paper_policy(
    name: str, method: str, trained_factory: Factory, weights: Weights, settings: PaperSettings
) -> PaperPolicy:
    team, shapes = _team(method, trained_factory, settings)
    if jax.tree.map(np.shape, weights) != shapes:
        raise InputError(f"{name}: its weights are not those of the model {method} on {trained_factory.name}")
    nets = actors(jax.tree.map(np.asarray, weights), np.float32)
    return PaperPolicy(name, trained_factory, team, nets, settings.test_actions == "likeliest")


def untrained_policy(method: str, factory: Factory, settings: PaperSettings, seed: int) -> PaperPolicy:
    """What a run with this seed starts from."""
    weights = _first_weights(method, _team(method, factory, settings)[1], seed)
    return paper_policy("untrained", method, factory, weights, settings)


def _team(method: str, factory: Factory, settings: PaperSettings) -> tuple[Team, Weights]:
    """With the shapes of its weights."""
    model = switches(method)._replace(strict=settings.spare_test == "printed")
    team = build_team(factory, model, settings.episode_shifts, settings.episode_end == "truncated")
    return team, weight_shapes(team, model, settings.hidden, settings.goal_size)


def _first_weights(method: str, shapes: Weights, seed: int) -> Weights:
    random = np.random.default_rng(seed)

    def first(path: tuple[DictKey, ...], shape: Shape) -> np.ndarray:
        role, name = (str(part.key) for part in path[-2:])
        if name == "shared":
            return first_shared_weights(shape[0])
        values = first_values(random, name, shape)
        # A critic's first guesses would pass for advantages, and an actor's would drown the shared term.
        silent = name == "w2" and (role == "critic" or switches(method).plus)
        return np.zeros_like(values) if silent else values

    return jax.tree.map_with_path(first, shapes, is_leaf=_is_shape)


def _is_shape(node: object) -> bool:
    return isinstance(node, tuple)


class PaperTrainer:
    """A `Trainer`. Each device plays its share of a round's episodes, and their gradients are averaged."""

    def __init__(
        self,
        method: str,
        factory: Factory,
        demand: float,
        books: Sequence[Sequence[Lot]] | None,
        seed: int,
        settings: PaperSettings,
    ) -> None:
        self.episodes_per_round = settings.round_episodes
        self._method, self._factory, self._seed, self._settings = method, factory, seed % 2**32, settings
        drawn = drawn_episodes(factory, demand, shifts=settings.episode_shifts, books=books, bucketed=False)
        assert not isinstance(drawn.source, GivenBook | Warmed)
        lots = len(drawn.source.rows)
        rows = on_host(np.arange(-1, lots + -lots % LOT_BLOCK - 1))
        self._instance = drawn._replace(source=drawn.source._replace(rows=rows))
        team, self._shapes = _team(method, factory, settings)
        clock = _clock(factory, settings.episode_shifts)
        self._points = len(clock.minutes) - 1
        self._check_size()
        self._mesh, arrays = devices.mesh(), priced(self._instance.arrays, TARDINESS)
        self._course = self._everywhere(
            Course(arrays, team, clock, self._rates(0), on_host(switches(method).team_reward, bool))
        )

    def init(self) -> PaperState:
        weights = _first_weights(self._method, self._shapes, self._seed)

        def each_stack(make: Callable[[Weights], object]) -> Weights:
            return jax.tree.map(make, weights, is_leaf=lambda node: "actor" in node)

        def adam(agents: Weights) -> object:
            return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), jax.eval_shape(ADAM.init, agents))

        def scale(agents: Weights) -> RewardScale:
            zeros = np.zeros((self._settings.episode_shifts, len(agents["actor"]["w0"])))
            return RewardScale(mean=on_host(zeros, np.float32), variance=on_host(zeros[0], np.float32))

        learner = Learner(weights, each_stack(adam), each_stack(scale))
        return {
            "learner": learner,
            "rounds": np.int32(0),
            "best": weights,
            "best_reward": np.float32(-np.inf),
        }

    def round(self, state: PaperState, begin: float, end: float) -> tuple[PaperState, dict[str, float]]:
        count, rounds = self.episodes_per_round, int(state["rounds"])
        random = np.random.default_rng([self._seed, rounds])
        plans = Plans(self._plan(random, self._points), self._plan(random, self._settings.episode_shifts))
        learner, means = round_program(self._mesh, self._settings.precision)(
            self._course._replace(rates=self._everywhere(self._rates(begin))),
            self._everywhere(state["learner"]),
            np.int32(rounds),
            plans,
            self._batch(rounds),
        )
        curve = {name: float(value) for name, value in means.items()}
        new: PaperState = {**state, "learner": learner, "rounds": np.int32(rounds + 1)}
        if (1 - end) * count >= self._settings.keep_last * (end - begin):
            new["best_reward"] = np.float32(-np.inf)  # not yet among the last episodes
        elif curve["team_reward"] >= float(state["best_reward"]):
            new |= {"best": state["learner"].weights, "best_reward": np.float32(curve["team_reward"])}
        return new, curve

    def best(self, state: PaperState) -> Weights:
        """The weights that earned the best team reward in the last episodes; before those, the newest."""
        weights = state["best"] if np.isfinite(float(state["best_reward"])) else state["learner"].weights
        return jax.tree.map(np.asarray, weights)

    def policy(self, weights: Weights) -> PaperPolicy:
        return paper_policy(self._method, self._method, self._factory, weights, self._settings)

    def _rates(self, spent: float) -> Rates:
        rates = {name: getattr(self._settings, name, 0) for name in Rates._fields}
        if isinstance(self._settings, PlusSettings) and self._settings.fading:
            rates["learning_rate"] *= rate_share(spent)
            rates["entropy"] *= 1 - spent
        return Rates(**{name: on_host(rate, np.float32) for name, rate in rates.items()})

    def _batch(self, rounds: int) -> Batch:
        settings, count = self._settings, self.episodes_per_round
        plays = settings.plays if isinstance(settings, PlusSettings) else 1
        drawn = count // plays
        episodes = draw_episodes(self._instance, self._seed, TRAINING, rounds * drawn + np.arange(drawn))
        places = np.arange(count + -count % self._mesh.size)
        which, play = np.divmod(places % count, plays)
        episodes = jax.tree.map(lambda x: x[which], episodes)
        return Batch(
            episodes=episodes,
            seeds=episodes.seed + play.astype(np.uint32),
            plays=on_host((which[:, None] == np.arange(drawn)) & (places < count)[:, None], np.float32),
        )

    def _everywhere(self, tree: Tree) -> Tree:
        whole = NamedSharding(self._mesh, devices.SHARED)

        def place(x: jax.Array | np.ndarray) -> jax.Array:
            if isinstance(x, jax.Array) and x.sharding == whole:
                return x
            return jax.make_array_from_process_local_data(whole, np.asarray(x), np.shape(x))

        return jax.tree.map(place, tree)

    def _plan(self, random: np.random.Generator, points: int) -> jax.Array:
        """Shuffle the points into batches. A batch takes its points from every episode of the round."""
        width = min(max(round(self._settings.batch / self.episodes_per_round), 1), points)
        passes = [
            np.append(random.permutation(points), [-1] * (-points % width))
            for _ in range(self._settings.epochs)
        ]
        return on_host(np.reshape(passes, (-1, width)))

    def _check_size(self) -> None:
        weights = sum(map(math.prod, jax.tree.leaves(self._shapes, _is_shape)))
        layers = [stack["actor"]["w0"] for stack in self._shapes["followers"].values()]
        values = sum(stack * inputs for stack, _, inputs in layers) * self._points * self.episodes_per_round
        if max(weights, values) > MOST_NUMBERS:
            raise InputError(
                f"{self._factory.name} is too large for the model {self._method}: {weights:,} weights "
                f"and {values:,} values in a round, where the limit is {MOST_NUMBERS:,} of each. Use the "
                "method fast, or lower hidden, round_episodes or episode_shifts"
            )


def _clock(factory: Factory, shifts: int) -> Clock:
    bounds = np.arange(shifts + 1) * factory.shift_minutes
    minutes = np.union1d(bounds, np.arange(0, bounds[-1], factory.decision_minutes))
    places = np.searchsorted(minutes, bounds)
    return Clock(minutes=on_host(minutes), shifts=on_host(places))
