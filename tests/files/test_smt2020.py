import pytest

from jaxfab.check.timing import Conversions
from jaxfab.common.errors import InputError
from jaxfab.files.reading import read_factory
from jaxfab.files.smt2020 import import_smt2020
from jaxfab.files.writing import write_factory
from jaxfab.model import NO_SETUP, Breakdown, Conversion, Lot, Maintenance, Release

START = "03/01/20 00:00:00"


def timed(column, units, value, unit="min"):
    return {column: value, units: unit}


def step(number, group, minutes, basis="per_lot", **more):
    cells = {"ROUTE": "r", "STEP": number, "STNFAM": group, "PTPER": basis}
    return cells | timed("PTIME", "PTUNITS", minutes) | more


def calendar(name, kind, every, units, **more):
    cells = {"PMCALNAME": name, "PMCALTYPE": kind} | timed("MTBPM", "MTBPMUNITS", every, units)
    return cells | timed("MTTR", "MTTRUNITS", 2, "hr") | more


def attach(name, kind, resource, group, **more):
    return {"CALNAME": name, "CALTYPE": kind, "RESTYPE": resource, "RESNAME": group} | more


LOT = {"PART": "chip", "PIECES": 10, "START": START}
ORDER = LOT | {"LOT": "new", "REPEAT": 10, "RUNITS": "hr", "DUE": "03/03/20 00:00:00"}
HANDLING = timed("LTIME", "LTUNITS", 3) | timed("ULTIME", "ULTUNITS", 60, "sec")
TABLES = {
    "part.txt": [{"PART": "chip", "ROUTEFILE": "route.txt", "ROUTE": "r"}],
    "tool.txt.1l": [
        {"STNFAM": "oven", "STNQTY": 2, "STNGRP": "hot"},
        {"STNFAM": "beam", "STNQTY": "1.0", "SETUPGRP": "gas", "STNFAMLOC": "Fab"} | HANDLING,
        {"STNFAM": "track", "STNQTY": 1, "STNCAP": 2, "STNFAMLOC": "Fab"} | HANDLING,
    ],
    "route.txt": [
        step(1, "oven", 400, "per_batch", BATCHMN=15, BATCHMX=45, STEP_CQT=3, CQT=2, CQTUNITS="hr"),
        step(2, "beam", 2, "per_piece", SETUP="boron", SVESTN="yes", FORSTEP=4),
        step(3, "track", 50, PDIST="uniform", PTIME2=10),
        step(4, "beam", 36, SETUP="argon", STIME=7, STUNITS="min"),
        step(5, "track", 80, StepPercent=25, RWKSTEP=4, REWORK=10),
    ],
    "setup.txt": [
        {"CURSETUP": old, "NEWSETUP": "boron", "STIME": hours, "STUNITS": "hr"}
        for old, hours in (("", 1), ("argon", 0.5), ("unused", 9))
    ],
    "setupgrp.txt": [{"SETUPGRP": "gas", "SETUP": "argon", "MINRUN": 3}, {"SETUP": "boron", "MINRUN": 7}],
    "order.txt": [ORDER],
    "WIP.txt": [LOT | {"LOT": "old", "CURSTEP": 4, "DUE": "03/01/20 05:00:00", "PRIOR": 20}],
    "downcal.txt": [{"DOWNCALNAME": "fail", "MTTF": 950, "MTTFUNITS": "min", "MTTR": 50, "MTTRUNITS": "min"}],
    "pmcal.txt": [
        calendar("weekly", "mtbpm_by_cal", 7, "day", MTTRDIST="uniform", MTTR2=1),
        calendar("wear", "mtbpm_by_pieces", 100, "pieces"),
    ],
    "attach.txt": [
        attach("fail", "down", "stngrp", "hot"),
        attach("weekly", "pm", "stnfam", "oven", FOA=2, FOAUNITS="day"),
        attach("wear", "pm", "stnfam", "beam", FOA=50),
    ],
}


def write_table(path, rows):
    header = list(dict.fromkeys(column for row in rows for column in row))
    lines = [header, *([str(row.get(column, "")) for column in header] for row in rows)]
    path.write_text("".join("\t".join(line) + "\n" for line in lines))


def change(model, name, line, **cells):
    write_table(model / name, [row | cells if i == line else row for i, row in enumerate(TABLES[name], 2)])


def routes(model, *steps):
    write_table(model / "route.txt", steps)
    (model / "WIP.txt").unlink()
    return import_smt2020(model).factory.routes


@pytest.fixture
def model(tmp_path):
    folder = tmp_path / "models" / "mini"
    folder.mkdir(parents=True)
    for name, rows in TABLES.items():
        write_table(folder / name, rows)
    return folder


PIECE_INTERVAL = timed("PartInterval", "PartIntUnits", 90, "sec")
BATCH_INTERVAL = timed("BatchInterval", "BatchIntUnits", 30)


# Loading and unloading take 4 minutes, for which the beam is blocked and the track, with STNCAP 2, is not.
@pytest.mark.parametrize(
    ("row", "per_lot", "per_piece", "lag"),
    [
        (step(1, "oven", 1.5, PTUNITS="hr"), 90, 0, 0),
        (step(1, "beam", 50), 54, 0, 0),
        (step(1, "track", 50), 50, 0, 4),
        (step(1, "beam", 2, "per_piece"), 4, 2, 0),
        (step(1, "track", 2, "per_piece"), 0, 2, 4),
        # Ten pieces stay 9.5 + 9 * 1.5 + 4 = 27 minutes.
        (step(1, "beam", 9.5, "per_piece", **PIECE_INTERVAL), 4, 1.5, 8),
        (step(1, "track", 9.5, "per_piece", **PIECE_INTERVAL), 0, 1.5, 12),
        (step(1, "beam", 50, **BATCH_INTERVAL), 34, 0, 20),
        (step(1, "track", 50, **BATCH_INTERVAL), 30, 0, 24),
    ],
)
def test_the_tool_is_blocked_for_the_job_and_the_rest_of_a_stay_is_a_lag(model, row, per_lot, per_piece, lag):
    (made,) = routes(model, row)
    assert (made.minutes_per_lot, made.minutes_per_unit, made.lag_minutes) == (per_lot, per_piece, lag)
    assert made.inside_minutes == pytest.approx(lag, abs=0.5)


def test_transport_is_a_lag_whose_rounding_keeps_the_sum(model):
    write_table(model / "fromto.txt", [{"FROMLOC": "Fab", "TOLOC": "Fab", "DTIME": 7.4, "DUNITS": "min"}])
    made = routes(model, *(step(number, "beam", 5) for number in range(1, 7)), step(7, "oven", 5))
    assert [row.lag_minutes for row in made] == [7, 8, 7, 8, 7, 0, 0]  # 5 * 7.4; the oven stands elsewhere


def test_batch_sizes_are_whole_lots_and_differ_by_step(model):
    steps = [
        step(1, "oven", 400, "per_batch", BATCHMN=15, BATCHMX=45),
        step(2, "oven", 90, "per_batch", BATCHMN=30, BATCHMX=30),
        step(3, "oven", 20),
        step(4, "beam", 20),
    ]
    made = routes(model, *steps)
    assert [(row.min_batch, row.max_batch) for row in made] == [(2, None), (3, 3), (1, 1), (1, None)]
    assert [row.batch for row in made] == ["chip step 1", "chip step 2", "chip step 3", ""]
    assert [machine.capacity for machine in import_smt2020(model).factory.machines] == [4, 4, 1, 1]


def test_chance_limits_and_ties(model):
    steps = import_smt2020(model).factory.steps
    assert [x.row_for(0).spread for x in steps] == [0, 0, 0.1, 0, 0]  # 50 minutes, and 5 either way
    assert [(x.sample, x.rework) for x in steps] == [*[(1, 0)] * 4, (0.25, 0.1)]
    assert steps[4].rework_to == 4
    assert [x.wait_limit for x in steps] == [(120, 3), None, None, None, None]
    assert [x.same_machine_as for x in steps] == [None, None, None, 2, None]


def test_setups_become_conversions_with_minimum_runs(model):
    factory = import_smt2020(model).factory
    assert list(factory.conversions) == [
        Conversion(60, "beam", to_setup="boron", min_lots=7),
        Conversion(30, "beam", from_setup="argon", to_setup="boron", min_lots=7),
        Conversion(7, "beam", to_setup="argon", min_lots=3),
    ]
    none, boron, _, argon, _ = (step.setup for step in factory.steps)
    assert none == NO_SETUP
    conversions, (beam,) = Conversions(factory), factory.named("beam")
    changes = (none, boron), (argon, boron), (boron, argon), (boron, none)
    assert [conversions.minutes(beam, *pair) for pair in changes] == [60, 30, 7, 0]


def test_orders_become_releases(model):
    hot = ORDER | {"LOT": "hot", "PRIOR": 20, "REPEAT": 51.69, "RUNITS": "min", "RDIST": "exponential"}
    write_table(model / "order.txt", [ORDER | {"PRIOR": 10}, hot, ORDER | {"PRIOR": 30, "LOTSPERRPT": 2}])
    assert list(import_smt2020(model).factory.releases) == [
        Release("chip", 600, "even", 10, 1, 2880, "new"),
        Release("chip", 51.69, "random", 10, 3, 2880, "hot"),
        *[Release("chip", 600, "even", 10, 10, 2880, "new")] * 2,
    ]


def test_wip_has_the_lots_in_process_and_book_the_releases_too(model):
    factory = import_smt2020(model.parent, days=1).factory
    old = Lot("old", "chip", 10, due=300, step=4, importance=3)
    new = [Lot(f"new_{i + 1}", "chip", 10, due=2880 + 600 * i, release=600 * i) for i in range(3)]
    assert factory.horizon == 1440
    assert factory.books == {"wip": (old,), "book": (old, *new)}
    (model / "WIP.txt").unlink()
    change(model, "order.txt", 2, **{"RPT#": 2})
    assert import_smt2020(model).factory.books == {"book": tuple(new[:2])}


def test_calendars_become_breakdowns_and_flexible_maintenance(model):
    factory = import_smt2020(model).factory
    assert list(factory.breakdowns) == [Breakdown("oven", 950 + 50, 50, interrupts=True)]
    assert list(factory.maintenance) == [
        Maintenance("oven-1", 1440, 120, 10080, spread=0.25, flexible=True),
        Maintenance("oven-2", 2880, 120, 10080, spread=0.25, flexible=True),
        Maintenance("beam-1", 50, 120, every_units=100, flexible=True),
    ]


def test_notes_give_the_size_and_the_load_and_tell_of_nothing_unused(model):
    change(model, "order.txt", 2, REPEAT=500, RUNITS="min")
    summary, maintenance, load = import_smt2020(model).notes
    assert summary.startswith("Read 4 machines in 3 tool groups") and "21 lots released in 7 days" in summary
    assert maintenance.startswith("Maintenance: ")
    # A lot is reworked with a chance of 0.025. It costs the track 50 + 1.025 * 0.25 * 80 = 70.5 minutes,
    # and the beam 24 + 1.025 * 40 = 65, whose 20.25 pieces take another 24.3 from its time for maintenance.
    assert load.endswith("the busiest tool group is track, at 14.1%. Groups above 100%: 0 of 3.")
    change(model, "order.txt", 2, REPEAT=80, RUNITS="min")
    assert import_smt2020(model).notes[-1].endswith("is beam, at 116.7%. Groups above 100%: 1 of 3.")


@pytest.mark.parametrize(
    ("name", "line", "cells", "note"),
    [
        ("route.txt", 4, BATCH_INTERVAL, "Lags: "),
        ("route.txt", 4, {"PDIST": "normal"}, "Distributions: 1 "),
        ("route.txt", 3, {"WHEN": "always"}, "Setups: 1 steps"),
        ("route.txt", 3, {"SETUP": "argon", "STIME": 9, "STUNITS": "min"}, "Setups: 1 have another"),
        ("route.txt", 6, {"RWKTYPE": "piece"}, "Rework: 1 "),
        ("tool.txt.1l", 2, {"RULE": "rule_EDD"}, "Dispatching: 1 "),
        ("tool.txt.1l", 2, {"WAKERESRANK": "wake_LeastSetupTime"}, "Waking: in 1 "),
        ("tool.txt.1l", 2, {"BATCHCRITF": "crit_samesetup"}, "Batches: 1 "),
        ("downcal.txt", 2, {"MTTRDIST": "constant"}, "Breakdowns: 1 "),
        ("WIP.txt", 2, {"PIECES": 5}, "Batches: lots of one part differ"),
        ("WIP.txt", 2, {"PRIOR": 22}, "Priorities: 1 "),
        ("order.txt", 2, {"RPT#": 5}, "Orders: 1 "),
    ],
)
def test_each_approximation_has_its_note(model, name, line, cells, note):
    change(model, name, line, **cells)
    (added,) = (text for text in import_smt2020(model).notes[1:-1] if not text.startswith("Maintenance"))
    assert added.startswith(note)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["factory", "factory.xlsx"])
def test_the_factory_reads_back_unchanged(model, tmp_path, name):
    factory = import_smt2020(model).factory
    write_factory(factory, tmp_path / name)
    assert read_factory(tmp_path / name) == factory


@pytest.mark.parametrize(
    ("name", "line", "column", "cell", "cause"),
    [
        ("route.txt", 2, "PTIME", "soon", "expected a number"),
        ("route.txt", 2, "PTPER", "", "the cell is empty"),
        ("route.txt", 2, "BATCHMN", 50, "the least batch is above BATCHMX"),
        ("route.txt", 2, "STEP_CQT", 1, "1 is not a later step"),
        ("route.txt", 2, "STEP_CQT", "", "the cell is empty"),
        ("route.txt", 3, "STNFAM", "laser", "unknown tool group"),
        ("route.txt", 3, "STEP", 1, "the route has step 1 twice"),
        ("route.txt", 3, "FORSTEP", 9, "9 is not a later step"),
        ("route.txt", 3, "FORSTEP", "", "the cell is empty"),
        ("route.txt", 4, "PTIME2", 101, "a width of more than twice PTIME"),
        ("route.txt", 6, "StepPercent", 125, "expected a percentage"),
        ("route.txt", 6, "RWKSTEP", 6, "6 is not this step or an earlier one"),
        ("route.txt", 6, "RWKSTEP", "", "the cell is empty"),
        ("tool.txt.1l", 3, "STNFAM", "oven", "'oven' is already on line 2"),
        ("WIP.txt", 2, "CURSTEP", 9, "chip has no step 9"),
        ("order.txt", 2, "REPEAT", 0, "expected a number from 0.001"),
        ("order.txt", 2, "RUNITS", "moon", "unknown unit of time"),
        ("order.txt", 2, "DUE", "31/03/20 00:00:00", "expected a date"),
        ("order.txt", 2, "DUE", "02/01/20 00:00:00", "the order is due before it starts"),
        ("attach.txt", 2, "RESNAME", "cold", "no tool has the STNGRP 'cold'"),
        ("pmcal.txt", 2, "MTBPM", 0.1, "this maintenance would leave oven no time to work"),
    ],
)
def test_faults_name_file_line_and_column(model, name, line, column, cell, cause):
    change(model, name, line, **{column: cell})
    with pytest.raises(InputError, match=f"{name}, line {line}, column {column}: {cause}"):
        import_smt2020(model)


def test_a_wrong_folder_or_span_is_refused(model, tmp_path):
    with pytest.raises(InputError, match="not an SMT2020 model"):
        import_smt2020(tmp_path)
    with pytest.raises(InputError, match="days must be"):
        import_smt2020(model, days=0)
    (model / "route.txt").unlink()
    with pytest.raises(InputError, match=r"route\.txt"):
        import_smt2020(model)


def test_the_high_volume_model(shared):
    factory, notes = import_smt2020(shared / "data/smt2020/HVLM")
    assert len(factory.machines) == 1443
    assert [len(route) for route in factory.route_of.values()] == [583, 343]
    assert len(factory.books["wip"]) == 2255
    assert len(factory.books["book"]) == 2255 + 2 * 196 + 2 * 5 + 1
    assert {m.type for m in factory.machines if m.waits_for_lots} == {f"Implant_{n}" for n in (91, 128, 132)}
    assert sum(bool(step.rework) for step in factory.steps) == 14
    assert sum(step.same_machine_as is not None for step in factory.steps) == 18
    assert {"Lot_3", "Lot_4", "HotLot_3", "HotLot_4"} < set(factory.classes)
    assert notes[-1].endswith("Groups above 100%: 0 of 106.")
