"""Count from the lots and machines what the simulator keeps as running totals."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from jaxfab.env import agenda


def assert_totals(plant, state):
    steps, totals, count = plant.steps, state.totals, len(plant.steps.setup)
    waiting, work, coming, left, work_left = np.zeros((5, count))
    queues = {step: [] for step in range(1, plant.step_count)}
    for lot in np.flatnonzero(state.lots.step):
        step, arrival = state.lots.step[lot], state.lots.arrival[lot]
        ahead = plant.orders.minutes[state.book.block[lot] :][: steps.to_go[step] + 1]
        minutes = np.diff(ahead)[::-1]
        left[step : step + len(minutes)] += 1
        work_left[step : step + len(minutes)] += minutes
        # Events in the last minute of an episode are not carried out.
        if arrival < state.now or (arrival == state.now and arrival < state.stop):
            waiting[step] += 1
            work[step] += minutes[0]
        elif step != state.book.step[lot]:
            coming[step] += 1
        queues[step].append((arrival, state.book.due[lot], state.book.row[lot], lot))

    assert_array_equal(state.queues.waiting, waiting)
    assert_array_equal(totals.steps[:4], [work, coming, left, work_left])
    assert (totals.work_left, totals.lots_left) == (work_left.sum(), np.count_nonzero(state.lots.step))
    for step, lots in queues.items():
        assert _linked(state, step) == [lot for *_, lot in sorted(lots)]

    backlog, load = np.zeros((2, len(plant.station_size)))
    for step in queues:
        for share in range(steps.shares[step], steps.shares[step] + steps.share_count[step]):
            backlog[plant.shares.station[share]] += work[step] * plant.shares.weight[share]
            load[plant.shares.station[share]] += work_left[step] * plant.shares.weight[share]
    assert_allclose(totals.stations[:2], [backlog, load], atol=0.05)

    real = slice(plant.machine_count)
    idle = np.bincount(plant.machines.station[real], state.fleet.status[real] != 0, len(backlog))
    assert_array_equal(totals.stations.idle, idle)
    held = plant.menu.setup[state.fleet.entry[real]]
    assert_array_equal(totals.holders[1:], np.bincount(held, minlength=count)[1:])
    tools = {tool: machine for machine, tool in enumerate(state.fleet.tool[real]) if tool >= 0}
    assert tools == {tool: machine for tool, machine in enumerate(state.tool_holder) if machine >= 0}


def assert_nobody_is_forgotten(plant, state):
    """An idle machine with a lot waiting has a turn by the next decision point."""
    booked = state.agenda.minute[len(state.agenda.minute) // 2 + agenda.first_turn(plant) :]
    for m in range(plant.machine_count):
        menu = plant.menu.step[plant.machines.menu[m] :][: plant.machines.width[m]]
        owed = (state.queues.waiting[menu] > 0) & (state.queues.opened[menu] < state.now)
        if state.fleet.free[m] <= state.now and owed.any():
            assert booked[m] <= (state.now // plant.decision + 1) * plant.decision


def _linked(state, step):
    lots, lot = [], state.queues.head[step]
    while lot:
        lots.append(lot)
        lot = state.lots.after[lot]
    return lots
