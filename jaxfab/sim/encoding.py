"""Make `FactoryArrays` from a `Factory`."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import accumulate, groupby
from operator import attrgetter

import numpy as np

from jaxfab.floor import (
    batches,
    campaigns,
    chance,
    failures,
    hours,
    lags,
    maintenance,
    people,
    precedence,
    releases,
    resources,
    ties,
    tools,
    upkeep,
    waits,
)
from jaxfab.floor.arrays import (
    BEYOND_PAPER,
    CANDIDATES,
    NEVER,
    EligibleMachines,
    FactoryArrays,
    Machines,
    Objective,
    ProcessingTimes,
    Qualifications,
    Shares,
    Steps,
)
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.roster import Roster
from jaxfab.floor.setups import ConversionTables
from jaxfab.floor.timing import ProcessingTable
from jaxfab.model import Factory, Lot
from jaxfab.model.calendar import ALWAYS_OPEN
from jaxfab.model.rows import exact_minutes
from jaxfab.sim.scoring import objective_weights
from jaxfab.xla.padding import Row, on_host, padded, table


def rules_of(factory: Factory, book: Sequence[Lot] | None = None) -> frozenset[str]:
    """Those of `RULES` that the factory has, with that book or else in drawn episodes.

    `releases` is not among them, since it goes with the source of the lots.
    """
    used = {
        "any_order": factory.queue_order == "any",
        "tools": tools.numbered(factory),
        "windows": factory.windows(drawn=book is None),
        "failures": book is None and factory.breakdowns,
        "hours": any(calendar is not ALWAYS_OPEN for calendar in factory.calendars),
        "lags": any(row.lag_minutes or row.lag_days for row in factory.routes),
        "batches": any(machine.capacity > 1 for machine in factory.machines),
        "resources": any(row.needs for row in factory.routes),
        "precedence": any(lot.after for lot in book or ()),
        "convert_ahead": factory.convert_ahead,
        "people": factory.staffing.people and any(row.needs for row in factory.routes),
        "lag_days": any(row.lag_days for row in factory.routes),
        "loads": any(machine.capacity > 1 and machine.capacity_units for machine in factory.machines),
        "waits": factory.has_wait_limits,
        "ties": any(step.same_machine_as is not None for step in factory.steps),
        "batch_sizes": any(row.min_batch > 1 or row.max_batch for row in factory.routes),
        "campaigns": any(row.min_lots > 1 for row in factory.conversions),
        "chance": book is None and (factory.has_chance or factory.releases),
        "upkeep": book is None and any(row.by_chance for row in factory.maintenance),
    }
    # The feature `unbroken` tells of such a step even where nothing closes.
    if any(used[name] for name in BEYOND_PAPER) and any(row.when_closed == "avoid" for row in factory.routes):
        used["hours"] = True
    used["hours"] = used["hours"] or used["people"]
    return frozenset(name for name in used if used[name])


def build_arrays(
    numbering: Numbering,
    minutes: ProcessingTable,
    times: ProcessingTimes,
    shifts: int,
    rules: Collection[str],
    lots: Sequence[Lot],
    lot_rows: int,
    demand: float = 1,
) -> FactoryArrays:
    """`lots` are those of a given book or of minute 0, in the order of its `lot_rows` rows."""
    factory, room = numbering.factory, numbering.rows
    widest = max(1, *map(len, numbering.steps))
    conversions = ConversionTables(factory, widest)
    machines, qualifications = _machines(numbering, minutes, conversions)
    (cells, least), limit, horizon = (
        conversions.cells(),
        factory.conversion_limit,
        shifts * factory.shift_minutes,
    )
    steps, eligible, shares = _steps(factory, numbering, minutes)
    offsets = np.array([row["conversions"] for row in qualifications], np.int64)
    for row in steps[1:]:
        first = eligible[int(row["eligible"])]
        row["conversion"] = _mean_conversion(
            machines[int(first["machine"])], int(first["slot"]), offsets, cells
        )
    serving: dict[str, set[int]] = {operation: set() for operation in factory.operations}
    for step in factory.steps:
        serving[step.operation].update(step.rates)

    machine_rows, length = room(len(machines), "machines"), room(len(qualifications), "qualifications")
    width, roster = room(widest, "slots"), Roster(factory)
    return FactoryArrays(
        machines=table(Machines, machines, machine_rows),
        qualifications=table(Qualifications, qualifications, length),
        steps=table(Steps, steps, room(len(steps), "steps")),
        eligible=table(EligibleMachines, eligible, room(len(eligible), "qualifications")),
        shares=table(Shares, shares, length, floats=("weight",)),
        times=times,
        conversions=padded(cells, room(len(cells), "cells")),
        station_size=padded(np.bincount(numbering.stations), machine_rows, fill=1),
        slots=on_host(range(width)),
        actions=on_host(range(width * (CANDIDATES if "any_order" in rules else 1))),
        operation_size=numbering.column("operations", [len(own) for own in serving.values()], fill=1),
        machine_count=on_host(len(machines)),
        step_count=on_host(len(steps)),
        operation_count=on_host(len(serving)),
        shift=on_host(factory.shift_minutes),
        decision=on_host(factory.decision_minutes),
        horizon=on_host(horizon),
        warm_up=on_host(0),
        conversion_limit=on_host(NEVER // 2 if limit is None else limit),
        objective=Objective(
            **{
                name: on_host(cost, np.float32)
                for name, cost in objective_weights(factory, "releases" in rules).items()
            }
        ),
        # A steady factory's lots do not exist until they are released.
        no_foresight=None if factory.foresight or "releases" in rules else on_host(True, np.bool_),
        recalls=None,
        any_order=on_host(factory.queue_order == "any", np.bool_) if "any_order" in rules else None,
        tools=tools.encode(numbering) if "tools" in rules else None,
        windows=maintenance.encode(numbering) if "windows" in rules else None,
        failures=failures.encode(numbering) if "failures" in rules else None,
        hours=hours.encode(numbering, roster, horizon) if "hours" in rules else None,
        lags=lags.encode(numbering) if "lags" in rules else None,
        batches=batches.encode(numbering) if "batches" in rules else None,
        resources=resources.encode(numbering, roster) if "resources" in rules else None,
        precedence=precedence.encode(numbering, lots, lot_rows) if "precedence" in rules else None,
        convert_ahead=on_host(factory.convert_ahead, np.bool_) if "convert_ahead" in rules else None,
        people=people.encode(numbering, roster) if "people" in rules else None,
        lag_days=lags.encode_days(numbering) if "lag_days" in rules else None,
        loads=batches.encode_loads(numbering, minutes) if "loads" in rules else None,
        waits=waits.encode(numbering) if "waits" in rules else None,
        ties=ties.encode(numbering) if "ties" in rules else None,
        batch_sizes=batches.encode_sizes(numbering) if "batch_sizes" in rules else None,
        campaigns=campaigns.encode(numbering, least) if "campaigns" in rules else None,
        chance=chance.encode(numbering, minutes, lot_rows) if "chance" in rules else None,
        upkeep=upkeep.encode(numbering, minutes) if "upkeep" in rules else None,
        releases=releases.encode(numbering, minutes, demand, len(lots)) if "releases" in rules else None,
    )


def _mean_conversion(machine: Row, slot: int, offsets: np.ndarray, cells: np.ndarray) -> float:
    """To that slot from the machine's others."""
    first, count = int(machine["first_qualification"]), int(machine["qualification_count"])
    return float(cells[offsets[first : first + count] + slot].sum() / max(count - 1, 1))


def _machines(
    numbering: Numbering, minutes: ProcessingTable, conversions: ConversionTables
) -> tuple[list[Row], list[Row]]:
    """The rows of `Machines` and `Qualifications`."""
    factory, cycles = numbering.factory, maintenance.cycles(numbering)
    first: dict[int, int] = {}
    qualifications: list[Row] = []
    for m, rows in groupby(numbering.qualifications, attrgetter("machine")):
        first[m], own = len(qualifications), list(rows)
        offsets = conversions.offsets(m, tuple(row.setup for row in own if row.route))
        qualifications += [
            {
                "step": row.step,
                "setup": numbering.setups.get(row.setup, 0),
                "column": minutes.columns[row.step, factory.steps[row.step - 1].rates[m]] if row.step else 0,
                "conversions": offset,
            }
            for row, offset in zip(own, offsets, strict=True)
        ]
    draws = [0, *accumulate(len(steps) + 2 for steps in numbering.steps)]
    machines: list[Row] = [
        {
            "first_qualification": first[numbering.first_alike[m]],
            "qualification_count": len(numbering.steps[m]),
            "first_draw": draws[m],
            "station": numbering.stations[m],
            "available": machine.available,
            "converted": min(machine.converted, factory.conversion_limit or 0),
            "settled": cycles[m][0],
            "cycle": cycles[m][1],
        }
        for m, machine in enumerate(factory.machines)
    ]
    return machines, qualifications


def _steps(
    factory: Factory, numbering: Numbering, minutes: ProcessingTable
) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows of `Steps`, `EligibleMachines` and `Shares`."""
    slots = [{row: slot for slot, row in enumerate(rows)} for rows in numbering.steps]
    operations = {name: i for i, name in enumerate(factory.operations)}
    products = {name: i for i, name in enumerate(factory.products)}
    units = {row.product: row.units for row in factory.demand} | {
        x.product: x.units for x in factory.releases
    }
    sizes = Counter(numbering.stations)
    steps: list[Row] = [dict.fromkeys(Steps._fields, 0)]
    eligible: list[Row] = []
    shares: list[Row] = []
    for row, step in enumerate(factory.steps, 1):
        route = minutes.routes[step.product]
        usual, rates = Lot("", step.product, units.get(step.product, 1)), step.rates.items()
        times = {m: exact_minutes(usual, step.operation, rate) + 1e-3 for m, rate in rates}
        places = {m: min(factory.machines[m].capacity, max(x.load / (usual.units or 1), 1)) for m, x in rates}
        spread = _spread(times, numbering.stations, sizes, places)
        steps.append(
            {
                "setup": numbering.setups[step.setup],
                "operation": operations[step.operation],
                "product": products[step.product],
                "first": route[0],
                "previous": row - 1 if row > route[0] else 0,
                "following": row + 1 if row < route[-1] else 0,
                "to_go": route[-1] + 1 - row,
                "work_column": minutes.work_column(step.product, row),
                "eligible": len(eligible),
                "eligible_count": len(step.rates),
                "shares": len(shares),
                "share_count": len(spread),
            }
        )
        eligible += [{"machine": m, "slot": slots[m][row]} for m in sorted(step.rates)]
        shares += spread
    return steps, eligible, shares


def _spread(
    times: dict[int, float], stations: list[int], sizes: Counter[int], capacities: dict[int, float]
) -> list[Row]:
    """Share a step's work among stations. A good schedule gives slow machines much less than their part."""
    fastest = min(times.values())
    appeal = {m: (fastest / time) ** 3 * capacities[m] for m, time in times.items()}
    total = sum(appeal.values())
    weights: dict[int, float] = {}
    for m in sorted(times, key=lambda m: times[m]):
        share = appeal[m] / total * times[m] / fastest / sizes[stations[m]] / capacities[m]
        weights[stations[m]] = weights.get(stations[m], 0.0) + share
    return [{"station": station, "weight": weight} for station, weight in weights.items()]
