"""Given order books on small, odd factories, under any actions, against the plain-Python checker."""

import math
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxfab.check.checker import check_schedule
from jaxfab.check.replay import Replay
from jaxfab.check.timing import next_window
from jaxfab.model import Conversion, Factory, Lot, Machine, Maintenance, RouteStep
from jaxfab.model.rows import processing_minutes
from jaxfab.sim.instance import given_book
from jaxfab.sim.scoring import stuck
from tests.support.factories import one_of, small_factories
from tests.support.playing import Game
from tests.support.recount import assert_nobody_is_forgotten, assert_totals

any_book = given(small_factories(), st.integers(0, 999), one_of(0.3, 0.0, 1.0))


def played(factory, lots, seed=0, wild=0.0):
    return Game(factory, given_book(factory, lots), seed, wild).run()


def legal_slots(floor, machine, now):
    """The five conditions for starting a job, as one bit for each slot of the machine."""
    factory, bits = floor.factory, 0
    shift, spent = floor._spent[machine]
    spent *= shift == now // factory.shift_minutes
    opens, _ = next_window(floor.maintenance[machine], now) or (math.inf, None)
    for slot, step in enumerate(step for step in factory.steps if machine in step.rates):
        queue = floor.queues[step]
        if floor.free[machine] > now or opens <= now or not queue or queue[0][0] > now:
            continue
        conversion = floor.conversions.minutes(machine, floor.setup[machine], step.setup)
        minutes = processing_minutes(floor.lots[queue[0][2]], step.operation, step.rates[machine])
        busy = [m for m, setup in enumerate(floor.setup) if setup == step.setup and floor.free[m] > now]
        limit = factory.conversion_limit
        allowed = limit is None or not conversion or spent + conversion <= limit
        bits |= (allowed and now + conversion + minutes <= opens and len(busy) != step.tools) << slot
    return bits


@settings(max_examples=250)
@given(small_factories(), st.integers(0, 999), one_of(0.3, 0.0, 1.0), one_of("arrival", "any"))
def test_any_actions_give_a_legal_schedule_with_the_checkers_figures(case, seed, wild, order):
    factory = replace(case[0], queue_order=order)
    lots = [replace(lot, importance=(seed + i) % 4 / 2) for i, lot in enumerate(case[1])]
    game = played(factory, lots, seed, wild)
    jobs = game.jobs(lots)
    assert game.state.done
    found, checked = game.figures(), check_schedule(factory, lots, jobs, complete=False)
    del found["cycle_time"]  # the checker's ends at the horizon, where the schedule need not be complete
    assert found == pytest.approx({name: checked[name] for name in found})

    floor = Replay(factory, lots, jobs)
    assert stuck(game.state) == any(floor.steps_left)
    if stuck(game.state):
        # After the turns that are still owed, a job could begin with a shift or as maintenance ends.
        begin = int(game.state.now) + factory.shift_minutes + factory.decision_minutes
        for m, rows in enumerate(floor.maintenance):
            now = max(begin, floor.free[m])
            while now < begin + 5000:
                assert not legal_slots(floor, m, now)
                now = (next_window(rows, now) or (0, math.inf))[1]


@settings(max_examples=60)
@any_book
def test_a_turn_offers_exactly_the_legal_steps_and_the_action_is_obeyed(case, seed, wild):
    factory, lots = case
    game = played(factory, lots, seed, wild)
    jobs, turns = game.jobs(lots), game.turns()
    assert [turn.now for turn in turns] == sorted(turn.now for turn in turns)
    for number, turn in enumerate(turns):
        jobs_after = turns[number + 1].jobs if number + 1 < len(turns) else len(jobs)
        floor = Replay(factory, lots, jobs[: turn.jobs])
        assert turn.slots == legal_slots(floor, turn.machine, turn.now) != 0
        to_come = [job.end for job in jobs[: turn.jobs]] + [lot.release for lot in lots]
        assert turn.may_wait or max(to_come) <= turn.now
        # On a quiet floor it may leave the work to any machine that is able and has not declined.
        declined = {t.machine for t in turns[:number] if t.jobs == turn.jobs and t.now >= max(to_come)}
        others = set(range(len(factory.machines))) - declined - {turn.machine}
        assert turn.may_wait or not any(legal_slots(floor, m, turn.now) for m in others)
        assert others or turn.may_wait == (max(to_come) > turn.now)

        qualifications = [step for step in factory.steps if turn.machine in step.rates]
        legal = [slot for slot in range(len(qualifications)) if turn.slots >> slot & 1]
        taken = [turn.action] if turn.action in legal else [] if turn.may_wait else legal[:1]
        name = factory.machines[turn.machine].name
        assert [
            (j.product, j.step, j.machine, j.start - j.conversion) for j in jobs[turn.jobs : jobs_after]
        ] == [(qualifications[slot].product, qualifications[slot].number, name, turn.now) for slot in taken]


@settings(max_examples=60)
@any_book
def test_a_machine_with_a_legal_step_has_every_turn_that_it_is_owed(case, seed, wild):
    factory, lots = case
    game = played(factory, lots, seed, wild)
    jobs, had = game.jobs(lots), {(turn.now, turn.machine) for turn in game.turns()}
    floors = [Replay(factory, lots, jobs[:count]) for count in range(len(jobs) + 1)]
    begins = np.array([job.start - job.conversion for job in jobs])
    for now in range(int(game.state.now) + 1):
        during = floors[begins.searchsorted(now) : begins.searchsorted(now, "right") + 1]
        for m, rows in enumerate(during[0].maintenance):
            heads = [queue[0][0] for step, queue in during[0].queues.items() if queue and m in step.rates]
            reopens = (next_window(rows, now - 1) or (0, -1))[1]
            if now % factory.decision_minutes == 0 or now in (during[0].free[m], reopens, *heads):
                assert (now, m) in had or not all(legal_slots(floor, m, now) for floor in during)


@settings(max_examples=40)
@given(small_factories(), st.integers(0, 999), st.sets(st.integers(0, 300), min_size=1, max_size=4))
def test_pauses_change_nothing_and_show_true_totals(case, seed, pauses):
    factory, lots = case
    game = Game(factory, given_book(factory, lots), seed, 0.3)
    for until in sorted(pauses):
        state = game.run(until).state
        assert state.done or (state.now, state.turn.machine) == (until, -1)
        assert_totals(game.arrays, state)
        assert_nobody_is_forgotten(game.arrays, state)
    unbroken = played(factory, lots, seed, 0.3)
    assert game.run().turns() == unbroken.turns()
    assert (game.jobs(lots), game.figures()) == (unbroken.jobs(lots), unbroken.figures())


PRESS = Factory([Machine("M")], [RouteStep("A", 1, "cut", minutes_per_lot=50)], shift_minutes=100)


def test_machines_of_one_minute_go_in_file_order():
    factory = replace(PRESS, machines=[Machine(name) for name in "CAB"])
    lots = [Lot(name, "A", release=7) for name in "xyz"]
    jobs = played(factory, lots).jobs(lots)
    assert [(job.lot, job.machine, job.start) for job in jobs] == [
        ("x", "C", 7),
        ("y", "A", 7),
        ("z", "B", 7),
    ]


@pytest.mark.parametrize(
    "tables",
    [
        {"conversions": [Conversion(31)], "conversion_limit": 30},
        {"maintenance": [Maintenance("M", 49, 11, every=60)]},
    ],
)
def test_a_stuck_floor_ends_with_its_lot_counted_from_the_horizon(tables):
    game = played(replace(PRESS, **tables), [Lot("x", "A", due=100)])
    assert stuck(game.state)
    assert game.figures()["tardiness"] == 400 + 50 - 100


def test_a_rare_gap_in_maintenance_is_waited_for():
    rows = [Maintenance("M", 0, 5, every=61), Maintenance("M", 30, 5, every=60)]
    lots = [Lot("x", "A")]
    (job,) = played(replace(PRESS, maintenance=rows), lots).jobs(lots)
    assert job.start == 24 * 60 + 35  # the first time that the windows leave 50 minutes


def test_minutes_converted_before_the_start_count_towards_the_first_shift():
    factory = replace(
        PRESS, machines=[Machine("M", converted=25)], conversions=[Conversion(10)], conversion_limit=30
    )
    lots = [Lot("x", "A")]
    assert [job.start for job in played(factory, lots).jobs(lots)] == [120 + 10]


def test_an_ended_episode_is_not_played_on():
    game = played(PRESS, [Lot("x", "A")])
    ended = game.state
    jax.tree.map(np.testing.assert_array_equal, game.run().state, ended)
