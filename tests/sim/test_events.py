from types import SimpleNamespace
from typing import NamedTuple

import jax
import numpy as np
import pytest

from jaxfab.floor import events
from jaxfab.floor.arrays import NEVER
from jaxfab.floor.state import EventQueue


class Floor(NamedTuple):
    events: EventQueue


@pytest.mark.parametrize("machines", [5, 32, 1100])
def test_the_first_event_is_the_earliest_and_then_the_lowest(machines):
    arrays = SimpleNamespace(
        **dict.fromkeys(("failures", "upkeep", "releases", "chance")),
        steps=SimpleNamespace(setup=()),
        machines=SimpleNamespace(first_qualification=range(machines)),
    )
    later, sooner = (jax.jit(lambda *x, f=f: f(arrays, *x)) for f in (events.set_time, events.bring_forward))
    random, state, minutes = np.random.default_rng(0), Floor(events.empty(arrays)), np.full(machines, NEVER)
    for _ in range(400):
        leaf = minutes.argmin() if random.random() < 0.3 else random.integers(machines)
        minute = random.integers(20)
        state = (sooner if minute <= minutes[leaf] else later)(state, np.int32(leaf), np.int32(minute))
        minutes[leaf] = minute
        assert events.upcoming(state) == (minutes.min(), minutes.argmin())
