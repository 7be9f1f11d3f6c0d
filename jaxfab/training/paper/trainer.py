"""The trainer of all seven models, and their weights as a policy."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding

from jaxfab.common.errors import InputError
from jaxfab.factory.model import Factory, Lot
from jaxfab.policies.paper.acting import actors
from jaxfab.policies.paper.models import switches
from jaxfab.policies.paper.networks import first_values
from jaxfab.policies.paper.policy import PaperPolicy
from jaxfab.policies.paper.team import build_team, weight_shapes
from jaxfab.sim.encoding.instance import drawn_episodes
from jaxfab.sim.rollouts.runner import TRAINING, draw_episodes
from jaxfab.training.paper.experience import Clock, RewardScale
from jaxfab.training.paper.rounds import Course, Learner, Plans, round_program
from jaxfab.training.paper.settings import PaperSettings
from jaxfab.training.paper.update import ADAM, Rates
from jaxfab.xla import devices

MOST_NUMBERS = 250_000_000  # of weights, and of one round's inputs
LOT_BLOCK = 256  # lot arrays grow by this much, so that nearby demands share a program


def _is_shape(node: Any) -> bool:
    return isinstance(node, tuple)


def paper_policy(
    name: str, method: str, trained_factory: Factory, weights: Any, settings: PaperSettings
) -> PaperPolicy:
    model = switches(method)
    team = build_team(trained_factory, model, settings.episode_shifts)
    if jax.tree.map(np.shape, weights) != weight_shapes(
        team, model.leader, settings.hidden, settings.goal_size
    ):
        raise InputError(f"{name}: its weights are not those of the model {method} on {trained_factory.name}")
    nets = actors(jax.tree.map(np.asarray, weights), np.float32)
    return PaperPolicy(name, trained_factory, team, nets, settings.test_actions == "likeliest")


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
        model = switches(method)
        self.episodes_per_round = settings.round_episodes
        self._method, self._factory, self._seed, self._settings = method, factory, seed % 2**32, settings
        self._instance = drawn_episodes(
            factory, demand, shifts=settings.episode_shifts, books=books, bucketed=False
        )
        rows: Any = self._instance.source.rows  # type: ignore[union-attr]
        rows = np.arange(-1, len(rows) + -len(rows) % LOT_BLOCK - 1, dtype=np.int32)
        self._instance = self._instance._replace(source=self._instance.source._replace(rows=rows))  # type: ignore[call-arg]
        team = build_team(factory, model, settings.episode_shifts)
        self._shapes = weight_shapes(team, model.leader, settings.hidden, settings.goal_size)
        clock = _clock(factory, settings.episode_shifts)
        self._points = len(clock.minutes) - 1
        self._check_size()
        rates = Rates(*(np.float32(getattr(settings, name)) for name in Rates._fields))
        self._mesh = devices.mesh()
        self._course = self._everywhere(
            Course(self._instance.arrays, team, clock, rates, np.bool_(model.team_reward))
        )

    def init(self) -> dict[str, Any]:
        random = np.random.default_rng(self._seed)
        weights = jax.tree.map_with_path(
            lambda path, shape: first_values(random, path[-1].key, shape), self._shapes, is_leaf=_is_shape
        )

        def each_stack(make: Any) -> dict[str, Any]:
            return jax.tree.map(make, weights, is_leaf=lambda node: "actor" in node)

        def adam(agents: Any) -> Any:
            return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), jax.eval_shape(ADAM.init, agents))

        def scale(agents: Any) -> RewardScale:
            mean: Any = np.zeros((self._settings.episode_shifts, len(agents["actor"]["w0"])), np.float32)
            return RewardScale(mean, mean[0].copy())

        learner = Learner(weights, each_stack(adam), each_stack(scale))
        return {
            "learner": learner,
            "rounds": np.int32(0),
            "best": weights,
            "best_reward": np.float32(-np.inf),
        }

    def round(
        self, state: dict[str, Any], begin: float, end: float
    ) -> tuple[dict[str, Any], dict[str, float]]:
        count, rounds = self.episodes_per_round, int(state["rounds"])
        places = np.arange(count + -count % self._mesh.size)
        episodes = draw_episodes(self._instance, self._seed, TRAINING, rounds * count + places % count)
        random = np.random.default_rng([self._seed, rounds])
        plans = Plans(self._plan(random, self._points), self._plan(random, self._settings.episode_shifts))
        learner, curve = round_program(self._mesh, self._settings.precision)(
            self._course,
            self._everywhere(state["learner"]),
            np.int32(rounds),
            plans,
            *jax.tree.map(np.asarray, (episodes, (places < count).astype(np.float32))),
        )
        curve = {name: float(value) for name, value in curve.items()}
        new = {**state, "learner": learner, "rounds": np.int32(rounds + 1)}
        if (1 - end) * count >= self._settings.keep_last * (end - begin):
            new["best_reward"] = np.float32(-np.inf)  # not yet among the last episodes
        elif curve["team_reward"] >= float(state["best_reward"]):
            new |= {"best": state["learner"].weights, "best_reward": np.float32(curve["team_reward"])}
        return new, curve

    def best(self, state: dict[str, Any]) -> Any:
        """The weights that earned the best team reward in the last episodes; before those, the newest."""
        weights = state["best"] if np.isfinite(float(state["best_reward"])) else state["learner"].weights
        return jax.tree.map(np.asarray, weights)

    def policy(self, weights: Any) -> PaperPolicy:
        return paper_policy(self._method, self._method, self._factory, weights, self._settings)

    def _everywhere(self, tree: Any) -> Any:
        whole = NamedSharding(self._mesh, devices.SHARED)

        def place(x: Any) -> Any:
            if getattr(x, "sharding", None) == whole:
                return x
            return jax.make_array_from_process_local_data(whole, np.asarray(x), np.shape(x))

        return jax.tree.map(place, tree)

    def _plan(self, random: np.random.Generator, points: int) -> Any:
        """Shuffle the points into batches. A batch takes its points from every episode of the round."""
        width = min(max(round(self._settings.batch / self.episodes_per_round), 1), points)
        passes = [
            np.append(random.permutation(points), [-1] * (-points % width))
            for _ in range(self._settings.epochs)
        ]
        return np.reshape(passes, (-1, width)).astype(np.int32)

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
    columns: Any = minutes, places[:-1], places[1:]
    return Clock(*(column.astype(np.int32) for column in columns))
