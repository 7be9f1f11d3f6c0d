"""Count from the lots and machines what the simulator keeps as running totals."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from jaxfab.floor import events


def assert_totals(arrays, state):
    steps, totals, count = arrays.steps, state.totals, len(arrays.steps.setup)
    waiting, work, coming, left, work_left = np.zeros((5, count))
    queues = {step: [] for step in range(1, arrays.step_count)}
    for lot in np.flatnonzero(state.lots.step):
        step, arrival = state.lots.step[lot], state.lots.arrival[lot]
        ahead = arrays.times.minutes[state.book.block[lot] :][: steps.to_go[step] + 1]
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

    backlog, load = np.zeros((2, len(arrays.station_size)))
    for step in queues:
        for share in range(steps.shares[step], steps.shares[step] + steps.share_count[step]):
            backlog[arrays.shares.station[share]] += work[step] * arrays.shares.weight[share]
            load[arrays.shares.station[share]] += work_left[step] * arrays.shares.weight[share]
    assert_allclose(totals.stations[:2], [backlog, load], atol=0.05)

    real = slice(arrays.machine_count)
    idle = np.bincount(arrays.machines.station[real], state.machines.status[real] != 0, len(backlog))
    assert_array_equal(totals.stations.idle, idle)
    held = arrays.qualifications.setup[state.machines.qualification[real]]
    assert_array_equal(totals.holders[1:], np.bincount(held, minlength=count)[1:])
    tools = {tool: machine for machine, tool in enumerate(state.machines.tool[real]) if tool >= 0}
    assert tools == {tool: machine for tool, machine in enumerate(state.tool_holder) if machine >= 0}


def assert_nobody_is_forgotten(arrays, state):
    """An idle machine with a lot waiting has a turn by the next decision point at which it could take one."""
    booked = state.events.minute[events.first_turn(arrays) :]
    for m in range(arrays.machine_count):
        qualifications = arrays.qualifications.step[arrays.machines.first_qualification[m] :][
            : arrays.machines.qualification_count[m]
        ]
        owed = (state.queues.waiting[qualifications] > 0) & (state.queues.opened[qualifications] < state.now)
        if state.machines.free[m] <= state.now and owed.any():
            offset, shift = (
                arrays.qualifications.conversions[state.machines.qualification[m]],
                state.now // arrays.shift,
            )
            spent = state.machines.spent[m] * (state.machines.spent_shift[m] == shift)
            over = (spent + arrays.conversions[offset + np.flatnonzero(owed)] > arrays.conversion_limit).all()
            since = (shift + 1) * arrays.shift - 1 if over else state.now
            assert booked[m] <= (since // arrays.decision + 1) * arrays.decision


def _linked(state, step):
    lots, lot = [], state.queues.head[step]
    while lot:
        lots.append(lot)
        lot = state.lots.after[lot]
    return lots
