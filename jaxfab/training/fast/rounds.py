"""A round of PPO: collect groups of rollouts on all devices, and update."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from operator import itemgetter

import jax
import numpy as np
import optax
from jax import Array
from jax.sharding import Mesh

from jaxfab.policies.weights import Weights
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.sim.encoding.instance import Instance
from jaxfab.sim.encoding.padding import on_host
from jaxfab.sim.rollouts.runner import TRAINING, practice_episodes
from jaxfab.sim.scoring.rewards import Credits
from jaxfab.training.fast.collect import Group, Tally, collect
from jaxfab.training.fast.samples import Samples, empty_samples
from jaxfab.training.fast.sensitivity import Sensitivity
from jaxfab.training.fast.settings import FastSettings
from jaxfab.training.fast.sizing import size_up
from jaxfab.training.fast.update import PPOHyperparams, update
from jaxfab.xla.devices import SHARED, SPLIT, mesh, sharded

ROWS_PER_JOB = 12  # room for samples
FEWEST_ROWS, MOST_ROWS = 2**16, 2**21  # on each device; beyond that, only a share of the turns is kept
GOALS_KEPT = 32768  # on each device
WARM_UP = 3  # rounds over which the learning rate rises

_real = partial(on_host, dtype=np.float32)


class PPOStage:
    def __init__(self, instances: Sequence[Instance], seed: int, settings: FastSettings) -> None:
        self._instances, self._seed, self._settings, self._mesh = instances, seed, settings, mesh()
        self._sizes = [size_up(instance, settings, self._mesh.size) for instance in instances]
        jobs = np.mean([size.jobs * size.rollouts for size in self._sizes]) * self._mesh.size
        self._groups = int(np.clip(round(settings.round_jobs / jobs), 2, 64))
        rollouts = round(self._groups * np.mean([size.rollouts for size in self._sizes]))
        self.episodes_per_round = rollouts * self._mesh.size
        rows = ROWS_PER_JOB * self._groups * jobs / self._mesh.size
        self._rows = 1 << math.ceil(math.log2(np.clip(rows, FEWEST_ROWS, MOST_ROWS)))
        self._page = max(256, len(instances[0].arrays.actions) + 1)
        self._samples: Samples | None = None  # kept for their memory

    def round(
        self, weights: Weights, optimiser: optax.OptState, number: int, share: float
    ) -> tuple[Weights, optax.OptState, Sensitivity, dict[str, float]]:
        """`share` of this stage's budget is spent."""
        settings = self._settings
        samples, figures = self._collect(weights, number)
        hyperparams = PPOHyperparams(
            learning_rate=_real(settings.learning_rate * (1 - share) * min(1, (number + 1) / WARM_UP)),
            clip=_real(settings.clip),
            entropy=_real(settings.entropy),
            epochs=on_host(settings.epochs),
        )
        batch_pages = max(1, settings.batch // self._page // min(self._mesh.size, 8))
        seed = self._random(number).integers(2**32, size=2, dtype=np.uint32)
        learned = _updater(self._mesh, batch_pages)(weights, optimiser, samples, seed, hyperparams)
        weights, optimiser, seen, entropy = jax.tree.map(np.asarray, learned)
        self._samples = samples
        return weights, optimiser, seen, figures | {"entropy": float(entropy)}

    def _random(self, *path: int) -> np.random.Generator:
        return np.random.default_rng([self._seed % 2**32, *path])

    def _collect(self, weights: Weights, number: int) -> tuple[Samples, dict[str, float]]:
        settings, tallies = self._settings, []
        samples = self._samples or _allocator(self._mesh, self._rows // self._page + 1, self._page)()
        self._samples = None
        turn = range(number * self._groups, (number + 1) * self._groups)
        chosen = [i % len(self._instances) for i in turn]
        rows = sum(self._sizes[i].rows * self._sizes[i].rollouts for i in chosen)
        for count, i in zip(turn, chosen, strict=True):
            instance, size = self._instances[i], self._sizes[i]
            episode = jax.tree.map(itemgetter(0), practice_episodes(instance, self._seed, TRAINING, [count]))
            group = Group(
                seed=on_host(self._random(number, count + 1).integers(2**32, dtype=np.uint32), np.uint32),
                rollouts=on_host(size.rollouts),
                keep=_real(min(1, self._rows / rows)),
                discount_horizon=_real(size.discount_horizon),
                window=_real(size.window),
                final=_real(size.final),
                credits=Credits(hopeful=_real(settings.hopeful_credit), lost=_real(settings.lost_credit)),
                critic=_real(settings.critic),
                leader=on_host(settings.leader, np.bool_),
            )
            samples, tally = _collector(self._mesh)(
                samples, weights, instance.arrays, episode, group, count == turn[0]
            )
            tallies.append(tally)
        reward, jobs = (sum(float(getattr(tally, name)) for tally in tallies) for name in ("reward", "jobs"))
        return samples, {"reward": reward / self.episodes_per_round, "dispatches": jobs}


@cache
def _allocator(on: Mesh, pages: int, page: int) -> Callable[[], Samples]:
    return sharded(partial(empty_samples, pages, page, GOALS_KEPT), (), SPLIT, on)


@cache
def _collector(on: Mesh) -> Callable[..., tuple[Samples, Tally]]:
    def add(
        samples: Samples,
        weights: Weights,
        arrays: FactoryArrays,
        episode: Episode,
        group: Group,
        afresh: Array,
    ) -> tuple[Samples, Tally]:
        samples = samples._replace(rows=samples.rows * ~afresh, goals=samples.goals * ~afresh)
        return collect(weights, arrays, episode, group, samples)

    return jax.jit(sharded(add, (SPLIT, *[SHARED] * 5), (SPLIT, SHARED), on), donate_argnums=0)


@cache
def _updater(on: Mesh, batch_pages: int) -> Callable[..., tuple[Weights, optax.OptState, Sensitivity, Array]]:
    def learn(
        weights: Weights,
        optimiser: optax.OptState,
        samples: Samples,
        seed: Array,
        hyperparams: PPOHyperparams,
    ) -> tuple[Weights, optax.OptState, Sensitivity, Array]:
        return update(weights, optimiser, samples, jax.random.wrap_key_data(seed), hyperparams, batch_pages)

    return sharded(learn, (SHARED, SHARED, SPLIT, SHARED, SHARED), SHARED, on)
