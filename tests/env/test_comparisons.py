"""The features that set an option beside the others, by hand."""

from functools import cache, partial

import jax
import numpy as np
import pytest

from jaxfab.env.observation import ALL_FEATURES, observe, squashed
from jaxfab.model import Conversion, Factory, Lot, Machine, RouteStep
from jaxfab.sim.instance import given_book
from jaxfab.sim.transition import advance
from jaxfab.xla.kernel import kernel
from tests.support.playing import Game

MINUTES = {"A": (10, 40), "B": (30, 20), "C": (30, 30)}  # on the machines M and N
JOB = 20


@cache
def first_turn():
    """M's. It would lose 5 minutes on A, 5 + 10 on B and 5 on C."""
    factory = Factory(
        [Machine("M"), Machine("N")],
        [
            RouteStep(product, 1, "run", machine, minutes_per_lot=minutes)
            for product, both in MINUTES.items()
            for machine, minutes in zip("MN", both, strict=True)
        ],
        [Conversion(5, "M"), Conversion(2, "N"), Conversion(25, "M", "A", to_product="C")],
    )
    book = [Lot("a", "A", due=55, importance=3), Lot("b", "B", due=30), Lot("c", "C", due=45, importance=2)]
    instance = given_book(factory, book)
    state = jax.jit(kernel(advance))(instance.arrays, Game(factory, instance).state)
    return jax.jit(kernel(partial(observe, width=len(ALL_FEATURES))))(instance.arrays, state).features


@pytest.mark.parametrize(
    ("action", "feature", "value"),
    [
        (0, "time_per_importance", 15 / JOB / 3.001),
        (0, "next_loss", (5 + 10) / JOB),
        (0, "second_loss", 25 / JOB),
        (1, "next_loss", 5 / JOB),
        (0, "regret", (42 - 15) / JOB),
        (1, "regret", (22 - 35) / JOB),
        (1, "lead", -10 / JOB),
        (0, "machine_least_loss", 5 / JOB),
        (0, "machine_mean_loss", 25 / 3 / JOB),
        (0, "machine_mean_minutes", 70 / 3 / JOB),
        (0, "machine_mean_importance", 1),
        (0, "machine_lost_share", 1 / 6),
        (0, "machine_least_slack", 10 / JOB / 2),
        (0, "machine_mean_slack", (40 + 0 + 10) / 3 / JOB / 2),
        (-1, "machine_most_work_ahead", 30 / JOB),
        (-1, "machine_steady", 0),
        (-1, "regret", 0),
    ],
)
def test_the_first_turn(action, feature, value):
    seen = first_turn()[action, ALL_FEATURES.index(feature)]
    assert seen == pytest.approx(float(squashed(np.float32(value))), abs=1e-5)
