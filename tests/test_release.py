"""A program written against any released version keeps working: no name, argument, flag or field is gone."""

import json
from operator import attrgetter
from pathlib import Path

import jax

from jaxfab.sim.choice import Choice
from tests.support.envs import workshop
from tests.support.surface import surface

RELEASE = json.loads(Path(__file__).with_name("release.json").read_text())
STATE = (
    "now done overflow book.due book.release lots.step lots.arrival queues.waiting turn.machine turn.legal "
    "turn.choices.minutes "
    "started.lot started.step started.machine started.conversion started.start started.end "
    "fleet.entry fleet.free agenda.first_minute totals.span totals.conversions totals.jobs totals.steps.late"
)
CHOICE = "now arrival due minutes conversion converts work_ahead waiting holders step"
FIGURES = "lots completion_rate tardiness conversions idle makespan"


def test_names_arguments_and_flags_are_all_there_and_none_is_newly_required():
    now = surface()
    for name, old in RELEASE.items():
        if name.startswith("extra") and name not in now:
            continue
        new, old = set(now[name]), set(old.split())
        assert not {item for item in old - new if f"{item}?" not in new}, name
        if name.startswith("jaxfab."):
            assert all(item.endswith("?") for item in new - old), name


def test_reward_functions_and_rules_can_read_the_same_fields():
    env = workshop()
    state, timestep = jax.eval_shape(env.reset, jax.random.key(0))
    assert all(field.size for field in attrgetter(*STATE.split())(state))
    assert timestep.observation._fields[:4] == ("action_mask", "features", "machine", "time")
    assert jax.eval_shape(env.figures, state)._fields[:6] == tuple(FIGURES.split())
    assert set(CHOICE.split()) <= set(dir(Choice))
