import re

import pytest

from jaxfab.check.timing import Conversions
from jaxfab.common.errors import InputError
from jaxfab.factory.importers import import_smt2020
from jaxfab.model import Breakdown, Lot, Maintenance
from jaxfab.model.rows import fastest_minutes
from tests.support.measures import assert_survives_writing

START = "03/01/20 00:00:00"


def step(number, group, minutes, basis="per_lot", **more):
    cells = {
        "ROUTE": "r",
        "STEP": number,
        "STNFAM": group,
        "PTIME": minutes,
        "PTUNITS": "min",
        "PTPER": basis,
    }
    return cells | more


def calendar(name, kind, every, units):
    return {
        "PMCALNAME": name,
        "PMCALTYPE": kind,
        "MTBPM": every,
        "MTBPMUNITS": units,
        "MTTR": 2,
        "MTTRUNITS": "hr",
    }


def attach(name, kind, resource, group, **more):
    return {"CALNAME": name, "CALTYPE": kind, "RESTYPE": resource, "RESNAME": group} | more


LOT = {"PART": "chip", "PIECES": 10, "START": START}
TABLES = {
    "part.txt": [{"PART": "chip", "ROUTEFILE": "route.txt", "ROUTE": "r"}],
    "tool.txt.1l": [
        {"STNFAM": "oven", "STNQTY": 2, "STNGRP": "hot"},
        {"STNFAM": "beam", "STNQTY": "1.0", "LTIME": 3, "LTUNITS": "min"},
    ],
    "route.txt": [
        step(1, "oven", 400, "per_batch", BATCHMX=40),
        step(2, "beam", 2, "per_piece", SETUP="boron"),
        step(
            3,
            "beam",
            9,
            "per_piece",
            SETUP="argon",
            STIME=7,
            STUNITS="min",
            PartInterval=1,
            PartIntUnits="min",
        ),
        step(4, "oven", 50, BatchInterval=30, BatchIntUnits="min"),
        step(5, "oven", 80, StepPercent=25, RWKSTEP=4, REWORK=10),
    ],
    "setup.txt": [{"CURSETUP": "", "NEWSETUP": "boron", "STIME": 1, "STUNITS": "hr"}],
    "order.txt": [LOT | {"LOT": "new", "REPEAT": 10, "RUNITS": "hr", "DUE": "03/03/20 00:00:00"}],
    "WIP.txt": [LOT | {"LOT": "old", "CURSTEP": 4, "DUE": "03/01/20 05:00:00"}],
    "downcal.txt": [{"DOWNCALNAME": "fail", "MTTF": 950, "MTTFUNITS": "min", "MTTR": 50, "MTTRUNITS": "min"}],
    "pmcal.txt": [
        calendar("weekly", "mtbpm_by_cal", 7, "day"),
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


@pytest.fixture
def model(tmp_path):
    folder = tmp_path / "models" / "mini"
    folder.mkdir(parents=True)
    for name, rows in TABLES.items():
        write_table(folder / name, rows)
    return folder


def test_steps_take_the_mean_time_that_a_lot_costs_the_tool(model):
    factory = import_smt2020(model).factory
    minutes = [fastest_minutes(Lot("", "chip", units=10), step) for step in factory.steps]
    # A quarter of a batch; pieces and loading; cascaded pieces; a reworked interval; a reworked sample.
    assert minutes == [100, 23, 10, 33, 22]


def test_batches_become_runs_and_transport_and_cascading_become_lags(model):
    steps = [step(1, "oven", 400, "per_batch", BATCHMX=40), step(4, "oven", 90, "per_batch", BATCHMX=30)]
    write_table(model / "route.txt", [*steps, TABLES["route.txt"][2], step(5, "beam", 80, StepPercent=25)])
    write_table(model / "tool.txt.1l", [row | {"STNFAMLOC": "Fab"} for row in TABLES["tool.txt.1l"]])
    write_table(model / "fromto.txt", [{"FROMLOC": "Fab", "TOLOC": "Fab", "DTIME": 8, "DUNITS": "min"}])
    factory, notes = import_smt2020(model)
    assert [machine.capacity for machine in factory.machines] == [4, 4, 1]
    assert [fastest_minutes(Lot("", "chip", 10), step) for step in factory.steps] == [400, 10, 120, 21]
    assert [row.lag_minutes for row in factory.routes] == [8, 9 + 3 - 1 + 8, 8, 0]
    assert [row.batch for row in factory.routes] == ["chip step 1", "", "chip step 4", ""]
    assert "Smaller batches: 1 " in "\n".join(notes)


def test_setups_become_conversions(model):
    factory = import_smt2020(model).factory
    _, boron, argon, *_ = (step.setup for step in factory.steps)
    conversions, (beam,) = Conversions(factory), factory.named("beam")
    assert conversions.minutes(beam, argon, boron) == 60
    assert conversions.minutes(beam, boron, argon) == 7
    assert conversions.minutes(beam, ("another part", boron[1]), boron) == 0


def test_the_book_has_the_lots_in_process_and_the_releases(model):
    factory = import_smt2020(model.parent, days=1).factory
    assert factory.horizon == 1440
    assert list(factory.books["book"]) == [
        Lot("old", "chip", 10, due=300, step=4),
        *(Lot(f"new_{i + 1}", "chip", 10, due=2880 + 600 * i, release=600 * i) for i in range(3)),
    ]


def test_calendars_become_breakdowns_and_windows(model):
    factory = import_smt2020(model).factory
    assert list(factory.breakdowns) == [Breakdown("oven", 1000, 50)]
    assert list(factory.maintenance) == [
        Maintenance("oven-1", 1440, 120, 10080),
        Maintenance("oven-2", 2880, 120, 10080),
        Maintenance("beam-1", 1500, 120, 3000),  # the beam sees 20 pieces in 600 minutes
    ]


def test_notes_tell_only_of_what_the_model_uses(model):
    notes = "\n".join(import_smt2020(model).notes)
    for expected in (
        "Batches beside single lots: 1 ",
        "Sampling: 1 ",
        "Rework: 1 ",
        "Cascading: at 2 ",
        "Piece-counted maintenance: 1 ",
    ):
        assert expected in notes
    assert not re.search("Hot lots|Transport|Dedication", notes)
    assert f"oven is the busiest tool group, at {155 / 1200 + 0.05 + 120 / 10080:.1%}" in notes


def test_the_factory_reads_back_unchanged(model, tmp_path):
    assert_survives_writing(import_smt2020(model).factory, tmp_path / "factory")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("route.txt", "400", "soon", "line 2, column PTIME: expected a number"),
        ("route.txt", "2\tbeam", "2\tlaser", "line 3, column STNFAM: unknown tool group"),
        ("route.txt", "PTPER", "BASIS", "line 2, column PTPER: no such column"),
        ("route.txt", "r\t2", "r\t1", "line 3, column STEP: the route has step 1 twice"),
        ("WIP.txt", "\t4\t", "\t9\t", "line 2, column CURSTEP: chip has no step 9"),
        ("order.txt", "10\thr", "0\thr", "line 2, column REPEAT"),
        ("order.txt", "03/03/20", "31/03/20", "line 2, column DUE: expected a date"),
        ("attach.txt", "hot", "cold", "line 2, column RESNAME"),
        ("pmcal.txt", "7\tday", "7\tmin", "line 2, column MTBPM: .* no time to work"),
    ],
)
def test_faults_name_file_line_and_column(model, name, old, new, message):
    (model / name).write_text((model / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{name}, {message}"):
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
    lots = factory.books["book"]
    assert len(factory.machines) == 1443
    assert [len(route) for route in factory.route_of.values()] == [583, 343]
    assert sum(lot.step is not None for lot in lots) == 2255
    assert len(lots) == 2255 + 2 * 196 + 2 * 5 + 1
    assert factory.horizon == 7 * 1440
    text = "\n".join(notes)
    for expected in (
        "Batching: 28 steps on 10",
        "Rework: 14",
        "Dedication: 18",
        "; 0 of 106 groups are above",
    ):
        assert expected in text
