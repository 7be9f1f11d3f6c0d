"""The default method's rounds: collect groups of rollouts, update, and now and then validate."""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh

from jaxfab.factory.model import Factory, Lot
from jaxfab.policies.base import Policy
from jaxfab.policies.fast.networks import initial_weights
from jaxfab.policies.fast.policy import fast_policy
from jaxfab.sim.encoding.instance import Instance, drawn_episodes
from jaxfab.sim.rollouts.runner import TRAINING
from jaxfab.sim.scoring.rewards import Credits
from jaxfab.training.fast.collect import Group, collect
from jaxfab.training.fast.samples import empty_samples
from jaxfab.training.fast.settings import FastSettings
from jaxfab.training.fast.sizing import size_up
from jaxfab.training.fast.update import OPTIMISER, PPOHyperparams, update
from jaxfab.training.fast.validation import Validation, practice_episodes
from jaxfab.xla.devices import SHARED, SPLIT, mesh, sharded

VALIDATIONS = 20  # over the budget, at most
ROWS_PER_JOB = 12  # room for samples
FEWEST_ROWS, MOST_ROWS = 2**16, 2**21  # on each device; beyond that, only a share of the turns is kept
GOALS_KEPT = 32768  # on each device
WARM_UP = 3  # rounds over which the learning rate rises


def training_instances(
    factory: Factory, demand: float, books: Sequence[Sequence[Lot]] | None, settings: FastSettings
) -> list[Instance]:
    return [drawn_episodes(factory, demand, books=books)]


class FastTrainer:
    """Trains on problems whose plants have the same shapes, taking them in turn."""

    def __init__(
        self,
        instances: Sequence[Instance],
        seed: int,
        settings: FastSettings,
        initial: Any = None,
        held_out: Sequence[Instance] = (),
    ) -> None:
        """The best policy is picked on `held_out`, or else on other episodes of `instances`."""
        self._instances, self._seed, self._settings, self._initial = instances, seed, settings, initial
        self._mesh = mesh()
        self._sizes = [size_up(instance, settings, self._mesh.size) for instance in instances]
        jobs = np.mean([size.jobs * size.rollouts for size in self._sizes]) * self._mesh.size
        self._groups = int(np.clip(round(settings.round_jobs / jobs), 2, 64))
        self.episodes_per_round = (
            round(self._groups * np.mean([s.rollouts for s in self._sizes])) * self._mesh.size
        )
        rows = ROWS_PER_JOB * self._groups * jobs / self._mesh.size
        self._rows = 1 << math.ceil(math.log2(np.clip(rows, FEWEST_ROWS, MOST_ROWS)))
        self._page = max(256, len(instances[0].arrays.slots) + 1)
        judged = held_out or instances
        count = -(-settings.validation_episodes // len(judged))
        counts = [size_up(instance, settings, 1).validation(count) for instance in judged]
        self._validate = Validation(judged, counts, seed)
        self._samples: Any = None

    def init(self) -> dict[str, Any]:
        hidden = self._settings.hidden, max(1, self._settings.hidden // 2)
        weights = jax.tree.map(np.asarray, self._initial or initial_weights(self._seed, hidden))
        if not self._settings.leader:
            weights["leader"] = jax.tree.map(np.zeros_like, weights["leader"])
        return {
            "weights": weights,
            "optimiser": jax.tree.map(np.asarray, OPTIMISER.init(ravel_pytree(weights)[0])),
            "rounds": np.zeros((), np.int32),
            "best": weights,
            "best_merit": np.full((), -np.inf, np.float32),
            "validated": np.zeros((), np.float32),  # the share of the budget at the last validation
        }

    def round(
        self, state: dict[str, Any], begin: float, end: float
    ) -> tuple[dict[str, Any], dict[str, float]]:
        number, settings = int(state["rounds"]), self._settings
        if number == 0 and self._initial:
            state, _ = self._keep_best(state)  # so that training on never ends worse than it began
        samples, figures = self._collect(state["weights"], number)
        rate = settings.learning_rate * (1 - begin) * min(1, (number + 1) / WARM_UP)
        hyperparams: Any = PPOHyperparams(
            *np.float32([rate, settings.clip, settings.entropy]), np.int32(settings.epochs)
        )  # type: ignore
        batch_pages = max(1, settings.batch // self._page // min(self._mesh.size, 8))
        seed = self._random(number).integers(2**32, size=2, dtype=np.uint32)
        learned = _updater(self._mesh, batch_pages)(
            state["weights"], state["optimiser"], samples, seed, hyperparams
        )
        weights, optimiser, entropy = jax.tree.map(np.asarray, learned)
        self._samples = samples
        state = state | {
            "weights": weights,
            "optimiser": optimiser,
            "rounds": np.asarray(number + 1, np.int32),
        }
        figures["entropy"] = float(entropy)
        if end >= 1 or (end - state["validated"] >= 1 / VALIDATIONS and number % 4 == 3):
            state, judged = self._keep_best(state | {"validated": np.asarray(end, np.float32)})
            figures |= judged
        return state, figures

    def best(self, state: dict[str, Any]) -> Any:
        return state["best"] if np.isfinite(state["best_merit"]) else state["weights"]

    def policy(self, weights: Any) -> Policy:
        return fast_policy("fast", weights)

    def _random(self, *path: int) -> np.random.Generator:
        return np.random.default_rng([self._seed % 2**32, *path])

    def _keep_best(self, state: dict[str, Any]) -> tuple[dict[str, Any], dict[str, float]]:
        judged = self._validate(state["weights"])
        score = np.asarray(judged["validation_merit"], np.float32)
        better = {"best": state["weights"], "best_merit": score} if score >= state["best_merit"] else {}
        return state | better, judged

    def _collect(self, weights: Any, number: int) -> tuple[Any, dict[str, float]]:
        settings, tallies = self._settings, []
        samples, self._samples = self._samples, None
        if samples is None:
            samples = _allocator(self._mesh, self._rows // self._page + 1, self._page)()
        turn = range(number * self._groups, (number + 1) * self._groups)
        chosen = [i % len(self._instances) for i in turn]
        rows = sum(self._sizes[i].rows * self._sizes[i].rollouts for i in chosen)
        for count, i in zip(turn, chosen, strict=True):
            instance, size = self._instances[i], self._sizes[i]
            episode = jax.tree.map(
                lambda x: np.asarray(x)[0], practice_episodes(instance, self._seed, TRAINING, [count])
            )
            real: Any = np.float32
            values: Any = (
                self._random(number, count + 1).integers(2**32, dtype=np.uint32),
                np.int32(size.rollouts),
                *real([min(1, self._rows / rows), size.discount_horizon, size.window, size.final]),
                Credits(*real([settings.hopeful_credit, settings.lost_credit])),
                real(settings.critic),
                np.bool_(settings.leader),
            )
            samples, tally = _collector(self._mesh)(
                samples, weights, instance.arrays, episode, Group(*values), count == turn[0]
            )
            tallies.append(tally)
        jobs, reward = np.array([jax.tree.map(float, tally) for tally in tallies]).sum(0)
        return samples, {"reward": reward / self.episodes_per_round, "dispatches": jobs}


@cache
def _allocator(on: Mesh, pages: int, page: int) -> Any:
    return sharded(partial(empty_samples, pages, page, GOALS_KEPT), (), SPLIT, on)


@cache
def _collector(on: Mesh) -> Any:
    def add(samples: Any, weights: Any, arrays: Any, episode: Any, group: Group, afresh: Any) -> Any:
        samples = samples._replace(rows=samples.rows * ~afresh, goals=samples.goals * ~afresh)
        return collect(weights, arrays, episode, group, samples)

    return jax.jit(sharded(add, (SPLIT, *[SHARED] * 5), (SPLIT, SHARED), on), donate_argnums=0)


@cache
def _updater(on: Mesh, batch_pages: int) -> Any:
    def learn(weights: Any, optimiser: Any, samples: Any, seed: Any, hyperparams: PPOHyperparams) -> Any:
        return update(weights, optimiser, samples, jax.random.wrap_key_data(seed), hyperparams, batch_pages)

    return sharded(learn, (SHARED, SHARED, SPLIT, SHARED, SHARED), SHARED, on)
