"""Without foresight, nothing that a policy sees tells of a lot that is yet to be released."""

from dataclasses import replace

import chex
import jax
import numpy as np
import pytest

import jaxfab
from jaxfab import Demand, InputError, Lot
from jaxfab.env.observation import FEATURES
from tests.support.envs import WORKSHOP, episode, workshop

KEYS = [np.uint32([0, n]) for n in range(3)]
# Lightly loaded, so that the floor sometimes stands still between two releases.
LIGHT = replace(WORKSHOP, demand=[Demand("A", 1, lead_shifts=0.5), Demand("B", 1, lead_shifts=1.4)], shifts=6)
VARIED = replace(
    LIGHT, routes=[replace(row, spread=0.3, sample=1 - row.step % 2 / 4) for row in LIGHT.routes]
)


def changed_features(env):
    """The columns that some redraw changes, with "mask" for the mask."""
    found = set()
    for key in KEYS:
        for state, timestep in episode(env, env.reset(key))[:-1]:
            seen, other = timestep.observation, jax.device_get(env.redraw(state, KEYS[0] + 7)[1])
            found |= {FEATURES[i] for i in np.flatnonzero((seen.features != other.features).any(0))}
            found |= {"mask"} if (seen.action_mask != other.action_mask).any() else set()
    return found


@pytest.mark.parametrize("factory", [LIGHT, VARIED], ids=["fixed times", "chance"])
def test_a_redraw_changes_no_observation(factory):
    assert not changed_features(jaxfab.make(factory, foresight=False))


def test_with_foresight_it_does():
    assert {"deserved", "machine_work_left", "next_arrival"} < changed_features(workshop())


def test_a_lot_counts_from_its_release_on_for_the_leader_too():
    book = [Lot(f"{p}{i}", p, due=150 + 20 * i) for i in range(3) for p in "AB"]
    later = [Lot(f"later{i}", "AB"[i % 2], due=260, release=60) for i in range(6)]
    # The same mix of lots in both, since that sets the unit of time.
    blind, alone = (
        jaxfab.make(WORKSHOP, orders=book + later, foresight=False),
        jaxfab.make(WORKSHOP, orders=book),
    )
    seen = []
    for env in (blind, alone):
        actor, steps = jaxfab.as_actor("default", env), episode(env, env.reset(KEYS[0]))
        early = [(state, timestep) for state, timestep in steps if state.now < 60]
        seen.append(
            [(timestep.observation, actor.scores(state, actor.init())[0]) for state, timestep in early]
        )
    assert len(seen[0]) > 3
    chex.assert_trees_all_close(*seen, atol=1e-4)
    known, totals = next((x.known, x.totals) for x, _ in episode(blind, blind.reset(KEYS[0])) if x.now >= 60)
    chex.assert_trees_all_close(
        (known.left, known.work_left, known.load, known.all_work_left, known.lots_left),
        (totals.steps.left, totals.steps.work_left, totals.stations.load, totals.work_left, totals.lots_left),
    )


def test_the_parallel_view_counts_released_lots_alone():
    book = [Lot("here", "A", due=200), Lot("later", "B", due=200, release=100)]
    env = jaxfab.make(WORKSHOP, orders=book, view="parallel", foresight=False)
    cut = dict(zip(env.columns, env.reset(KEYS[0])[1].observation.features[0], strict=True))
    assert cut["step_0_future"] > 0 == cut["step_1_future"]


def test_it_is_a_setting_that_a_factorys_files_keep(tmp_path):
    blind = replace(WORKSHOP, foresight=False)
    for path in (tmp_path / "tables", tmp_path / "book.xlsx"):
        jaxfab.write_factory(blind, path)
        read = jaxfab.read_factory(path)
        assert read == blind and read.format == 3
    with pytest.raises(InputError, match="only some of the factories have foresight"):
        jaxfab.make([WORKSHOP, blind])
    with pytest.raises(InputError, match="foresight: 'no' is neither true nor false"):
        jaxfab.evaluate(WORKSHOP, ["edd"], foresight="no")
