"""A trainer that compiles next to nothing, and whose every round depends on all of its state."""

import time

import jax
import jax.numpy as jnp
import numpy as np

from jaxfab.runs.folder import Run
from jaxfab.runs.loop import train_run
from jaxfab.runs.metrics import TIMINGS
from jaxfab.runs.request import Request
from jaxfab.runs.stopping import StopSignals
from jaxfab.scenarios.example import example_factory


class Toy:
    episodes_per_round = 4

    def __init__(self, during_round=lambda number: None):
        self.during_round = during_round

    def init(self):
        return {"weights": {"w": jnp.zeros(3)}, "rest": (np.int32(0), jax.random.key(7), np.zeros((0, 2)))}

    def round(self, state, begin, end):
        number, key, nothing = state["rest"]
        self.during_round(int(number) + 1)
        key, use = jax.random.split(key)
        weights = {"w": state["weights"]["w"] * end + jax.random.uniform(use, (3,)) * (1 - begin)}
        figures = {"loss": weights["w"][0]} | ({"validation": weights["w"][1]} if number % 3 == 2 else {})
        return {"weights": weights, "rest": (number + np.int32(1), key, nothing)}, figures

    def best(self, state):
        return state["weights"]


def toy_run(folder, episodes=24):
    run = Run(folder)
    run.folder.mkdir(parents=True)
    run.create(*Request(example_factory(), episodes=episodes, from_scratch=True).resolve())
    return run


def drive(run, trainer=None, checkpoint_seconds=1e9, **options):
    with run.locked(), StopSignals() as signals:
        return train_run(
            run,
            trainer or Toy(),
            started=time.monotonic(),
            signals=signals,
            checkpoint_seconds=checkpoint_seconds,
            **options,
        )


def rounds_done(run):
    return run.metrics_file.read_text().count("\n") - 1 if run.metrics_file.exists() else 0


def result(run):
    """The policy, and the metrics but for their timings."""
    with np.load(run.policy_file) as arrays:
        policy = {name: arrays[name].tobytes() for name in arrays}
    rows = [line.split(",") for line in run.metrics_file.read_text().splitlines()]
    return policy, [column for column in zip(*rows, strict=True) if column[0] not in TIMINGS]
