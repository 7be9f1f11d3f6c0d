"""Flow shops, one machine, parallel machines, and job shops with setups."""

import pytest

from jaxfab.check.timing import Conversions
from jaxfab.common.errors import InputError
from jaxfab.factory.importers import import_fjsp, import_flowshop, import_upmsp, import_wtsds
from jaxfab.files.reading import read_factory
from jaxfab.files.writing import write_factory
from jaxfab.model import NO_SETUP

pytestmark = pytest.mark.filterwarnings("error")
WTSDS = (
    "Problem Size: 2\nBegin Problem Specification\nProcess Times:\n5\n7\nWeights:\n0\n3\nDuedates:\n9\n20\n"
    "Setup Times:\n-1\t0\t4\n-1\t1\t6\n0\t1\t0\n1\t0\t2\nEnd Problem Specification\n"
)
UPMSP = "2  2  1\n2\n\t0\t5\t1\t6\n\t0\t8\t1\t7\nSSD\nM0\n0\t1\n2\t0\nM1\n0\t3\n4\t0\n"
FLOW = "3\n2\n30\t10\t20\t\n1\t2\n3\t4\n5\t6\n"
SETUPS = "2 2 1.3\n2 1 1 5 2 1 6 2 7\n1 1 2 8\n\n9 1 99\n2 9 99\n99 99 99\n99 99 99\n99 9 3\n99 4 9\n"


@pytest.fixture
def read(tmp_path):
    def read(importer, text):
        (tmp_path / "shop.txt").write_text(text)
        factory = importer(tmp_path / "shop.txt").factory
        write_factory(factory, tmp_path / "written", overwrite=True)
        assert read_factory(tmp_path / "written") == factory
        assert factory.queue_order == "any"
        return factory

    return read


def times(factory):
    return [{machine: rate[0] for machine, rate in step.rates.items()} for step in factory.steps]


def setups(factory, machine):
    """From no setup, and from each of the machine's steps, to each of them."""
    own = [step.setup for step in factory.steps if machine in step.rates]
    table = Conversions(factory)
    return [[table.minutes(machine, old, new) for new in own] for old in (NO_SETUP, *own)]


def test_one_machine(read):
    factory = read(import_wtsds, WTSDS)
    assert [(lot.due, lot.importance) for lot in factory.books["book"]] == [(9, 0), (20, 3)]
    assert (times(factory), factory.objective) == ([{0: 5}, {0: 7}], "tardiness")
    assert setups(factory, 0) == [[4, 6], [0, 0], [2, 0]]


def test_parallel_machines(read):
    factory = read(import_upmsp, UPMSP)
    assert (times(factory), factory.objective) == ([{0: 5, 1: 6}, {0: 8, 1: 7}], "makespan")
    assert [setups(factory, m) for m in (0, 1)] == [[[0, 0], [0, 1], [2, 0]], [[0, 0], [0, 3], [4, 0]]]


@pytest.mark.parametrize(
    ("text", "dues", "objective"),
    [(FLOW, [30, 10, 20], "tardiness"), ("3 2\n1 2\n3 4\n5 6", [None] * 3, "makespan")],
)
def test_flow_shops(read, text, dues, objective):
    factory = read(import_flowshop, text)
    assert times(factory) == [{0: 1}, {1: 2}, {0: 3}, {1: 4}, {0: 5}, {1: 6}]
    assert ([lot.due for lot in factory.books["book"]], factory.objective) == (dues, objective)


def test_a_flexible_shop_with_setups(read, tmp_path):
    factory = read(import_fjsp, SETUPS)
    assert "--convert-ahead" in import_fjsp(tmp_path / "shop.txt").notes[-1]
    assert times(factory) == [{0: 5}, {0: 6, 1: 7}, {1: 8}]
    assert [setups(factory, m) for m in (0, 1)] == [[[0, 0], [0, 1], [2, 0]], [[0, 0], [0, 3], [4, 0]]]


@pytest.mark.parametrize(
    ("importer", "text", "message"),
    [
        (import_wtsds, FLOW, "no heading 'Process Times:'"),
        (import_wtsds, WTSDS.replace("\n3\n", "\n"), "line 7: expected 2 line.* of 'Weights'"),
        (import_wtsds, WTSDS.replace("1\t0\t2\n", ""), "line 12: 2 jobs need 4 setups"),
        (import_wtsds, WTSDS.replace("1\t0\t2", "1\t2\t2"), "line 16: the job after"),
        (import_wtsds, WTSDS * 2, "a file of its own"),
        (import_upmsp, "", "does not start with"),
        (import_upmsp, UPMSP.replace("1\t7", "0\t7"), "line 4: a job must list each"),
        (import_upmsp, UPMSP.partition("M1")[0], "has 1 matrices"),
        (import_upmsp, UPMSP[:-2], "line 11: expected 2 numbers"),
        (import_flowshop, FLOW[:-4], "line 5: expected 3 line"),
        (import_flowshop, FLOW.replace("4", "-4"), "line 5: each of the jobs' times"),
        (import_fjsp, SETUPS[:-7], "line 9: expected 6 line"),
    ],
)
def test_faults_name_their_line(read, importer, text, message):
    with pytest.raises(InputError, match=f"shop.txt.*{message}"):
        read(importer, text)


def test_public_instances(shared):
    one = import_wtsds(shared / "data/wtsds/wt_sds_41.instance").factory
    assert (len(one.conversions), one.books["book"][0].due, setups(one, 0)[0][0]) == (3600, 3515, 46)
    flow = import_flowshop(shared / "data/flow-shops/121.txt").factory
    assert (len(flow.steps), flow.books["book"][0].due, times(flow)[1]) == (500, 3416, {1: 75})
