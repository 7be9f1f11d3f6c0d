"""The speed of the simulator rests on a loop becoming one kernel, which a new JAX could undo."""

import re

import jax
import numpy as np
import pytest

from jaxfab.policies.rules import named_rule
from jaxfab.sim.episodes import draw
from jaxfab.sim.instance import drawn_episodes
from jaxfab.sim.rollout import rollout
from tests.support.envs import WORKSHOP

pytestmark = pytest.mark.usefixtures("optimised")


def within_loops(text):
    """The bodies of a program's loops, and all that they call."""
    parts = {part.lstrip().split(" ")[0]: part for part in text.split("\n\n")}
    found = list(dict.fromkeys(re.findall(r"body=(%[\w.-]+)", text)))
    for name in found:
        found += set(re.findall(r"(?:calls|to_apply)=(%[\w.-]+)", parts[name])) - set(found)
    return "".join(parts[name] for name in found)


def test_a_rollout_is_one_kernel_that_copies_no_lots_or_steps_and_gives_the_same_schedule_without_it(
    monkeypatch,
):
    instance = drawn_episodes(WORKSHOP, 3, bucketed=False)
    inputs = instance.arrays, named_rule("atcs"), None, jax.jit(draw)(*instance, jax.random.key(0))

    def compiled():
        return jax.jit(lambda *inputs: rollout(*inputs, 200).log).lower(*inputs).compile()

    single = compiled()
    monkeypatch.setenv("JAXFAB_SINGLE_KERNEL", "0")
    plain = compiled()
    assert single(*inputs)[20, 0] > 0
    assert np.array_equal(single(*inputs), plain(*inputs))

    def launched(program):
        """Kernels and bare loops. Newer XLA makes kernels of some loops by itself, but not one of all."""
        entry = program.as_text().split("\nENTRY")[1]
        return len(re.findall(r' call\(.*xla_cpu_small_call="true"', entry)), entry.count(" while(")

    assert launched(single) == (1, 0)
    assert sum(launched(plain)) > 1
    loops = within_loops(single.as_text())
    assert " while(" in loops
    lots, steps = len(instance.source.rows), len(instance.arrays.steps.setup)
    assert not re.findall(rf"32\[({lots}|{steps})\]\S* copy\(", loops)
