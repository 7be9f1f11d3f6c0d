import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxfab.common.errors import InputError
from jaxfab.factory.importers import import_fjsp
from tests.support.measures import assert_survives_writing

FLEXIBLE = "2 3\n2 2 0 5 2 7 1 1 4\n1 2 1 0 2 9\n"
FLEXIBLE_JOBS = [[{0: 5, 2: 7}, {1: 4}], [{1: 0, 2: 9}]]
CLASSIC_JOBS = [[{0: 11}, {2: 12}, {1: 13}], [{1: 21}, {0: 0}, {2: 23}]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "shop.txt").write_bytes(text.encode(encoding))
        return import_fjsp(tmp_path / "shop.txt", **options)

    return read


def jobs(factory):
    return [
        [{m: rate[0] for m, rate in step.rates.items()} for step in route]
        for route in factory.route_of.values()
    ]


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (FLEXIBLE, 0),
        ("2\t3\t1.67\r\n2\t2 1 5 3 7\t1 2 4\r\n1\t2 2 0 3 9\r\n\r\n\x1a", 1),
        ("2 3 1,67\n2 2 1 5\n 3 7 1 2 4\n1 2 2 0\n 3 9", 1),
        ("My shop\n# two jobs\n2,3\n2,2,0,5.0,2,7,1,1,4\n1;2;1;0;2;9 # the last", 0),
    ],
)
def test_flexible_shops(read, text, first):
    factory, notes = read(text)
    assert jobs(factory) == FLEXIBLE_JOBS
    assert factory.machines[0].name == f"M{first}"
    assert "flexible layout" in notes[0]
    assert f"count from {first}: line" in notes[1]
    assert "times of 0: 1" in notes[2]


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("#+++\n# instance x\n2 3\n0 11 2 12 1 13\n1 21 0 0 2 23\n", "classic"),
        (
            " +++++\n instance x\n +++++\n A 2x3 shop\n 2 3\n 1 11 3 12 2 13\n 2 21 1 0 3 23\n +++++\n",
            "classic",
        ),
        ("2 3\n0 11 2 12\n1 13\n1 21 0 0\n2 23\n", "classic"),
        (
            "Nb of jobs, Nb of Machines\n2 3 8401 3987 40 36\n"
            "Times\n11 12 13\n21 0 23\nMachines\n1 3 2\n2 1 3",
            "taillard",
        ),
        ("2 3\n11 12 13\n21 0 23\n1 3 2\n2 1 3\n", "taillard"),
    ],
)
def test_classic_shops(read, text, layout):
    factory, notes = read(text)
    assert jobs(factory) == CLASSIC_JOBS
    assert f"{layout} layout" in notes[0]
    assert len(factory.operations) == 3


def test_classic_jobs_may_skip_or_revisit_machines(read):
    factory, notes = read("2 3\n0 11 2 12 0 13 1 14\n1 21\n")
    assert jobs(factory) == [[{0: 11}, {2: 12}, {0: 13}, {1: 14}], [{1: 21}]]
    assert "cut short" in notes[-1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_encodings(read, encoding):
    assert jobs(read(FLEXIBLE, encoding).factory) == FLEXIBLE_JOBS


def test_where_both_counts_fit_it_says_so_and_takes_an_option(read):
    text = "1 3\n1 2 1 5 2 6\n"
    factory, notes = read(text)
    assert jobs(factory) == [[{0: 5, 1: 6}]]
    assert "from 0 or from 1" in notes[1]
    assert jobs(read(text, first_machine=0).factory) == [[{1: 5, 2: 6}]]
    with pytest.raises(InputError, match="line 2: there is no machine 0"):
        read(FLEXIBLE, first_machine=1)


def test_where_two_layouts_fit_one_must_be_named(read):
    text = "1 2\n1 1 0 5\n"
    with pytest.raises(InputError, match="flexible and classic"):
        read(text)
    assert jobs(read(text, layout="flexible").factory) == [[{0: 5}]]
    assert jobs(read(text, layout="classic").factory) == [[{1: 1}, {0: 5}]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("just words", "no line starts with"),
        ("2 3\n", "line 1: no jobs"),
        ("0 3\n1 1 0 5", "line 1: the number of jobs"),
        ("2 3\n2 2 0 5 2 7 1 1\n1 2 1 0 2 9", "line 2: the numbers end before job 1"),
        ("3" + FLEXIBLE[1:], "line 3: the numbers end before job 3"),
        (FLEXIBLE + "1 1 1 5", "line 4: numbers are left over"),
        (FLEXIBLE.replace("9", "x"), "line 3: 'x' is not a number"),
        (FLEXIBLE.replace("9", "-9"), "line 3: a processing time"),
        (FLEXIBLE.replace("2 9", "8 9"), "line 3: a machine's number"),
        (FLEXIBLE.replace("2 9", "3 9"), "line 3: machine 3 is used here and machine 0 on line 2"),
        (FLEXIBLE.replace("2 9", "1 9"), "line 3: one step gives machine 1 two different times"),
        ("2 3\n0 11 2 12 1 13\n1 21 0 0 2", "line 3: job 2 has 5 numbers"),
        ("2 3\n0 11 2 12 1 13\n1 21 0 0", "line 3: this job does not visit each machine once"),
        ("2 3\nTimes\n1 2 3\n4 5\nMachines\n1 2 3\n1 2 3", "line 4: expected 3 numbers"),
        (FLEXIBLE + "instance two\n" + FLEXIBLE, "line 4: .* a file of its own"),
    ],
)
def test_faults_name_their_line(read, text, message):
    with pytest.raises(InputError, match=f"shop.txt.*{message}"):
        read(text)


@settings(max_examples=100)
@given(
    st.lists(
        st.lists(st.sampled_from(["0", "1", "1", "2", "3", "7", "1.5"]), min_size=2, max_size=6), max_size=4
    )
)
def test_any_numbers_give_a_whole_factory_or_a_clear_error(read, lines):
    with contextlib.suppress(InputError):
        factory, _ = read("\n".join(map(" ".join, lines)))
        assert len(factory.books["book"]) == len(factory.products) == int(lines[0][0])
        assert all(step.rates for step in factory.steps)


def test_the_factory_reads_back_unchanged(read, tmp_path):
    assert_survives_writing(read(FLEXIBLE).factory, tmp_path / "factory")


def test_brandimarte_instances(shared):
    best_known = 40, 26, 204, 60, 172, 57, 139, 523, 307, 193
    steps = 55, 58, 150, 90, 106, 150, 100, 225, 240, 240
    for number, (makespan, count) in enumerate(zip(best_known, steps, strict=True), start=1):
        factory, notes = import_fjsp(shared / f"data/brandimarte/mk{number:02}.txt")
        assert len(factory.steps) == count
        assert "count from 0" in notes[1]
        assert 1.5 * makespan < factory.horizon < 8 * makespan
