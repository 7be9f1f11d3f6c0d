"""Any bytes give a result that can be used, or an error that names the file."""

import io
import random
import re
import shutil
import zipfile

import pytest

from jaxfab.check.checker import Violation, check_schedule
from jaxfab.check.diagnosis import refuse_impossible, warnings_for
from jaxfab.common.errors import InputError
from jaxfab.files.reading import read_factory, read_schedule
from tests.support.sample import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::jaxfab.common.errors.InputWarning")
ROUNDS = 100
PIECES = [
    *(mark.encode() for mark in ",;\t\n\r\"'=*-. %#[{:²٣é\ufeff\0\x1a<&"),
    *b"0 -1 1.234 1,234 1e999 1e-999 nan inf true [] 47497.5 100000000 lot Cup form Press minutes:".split(),
    *b"2030-01-14 0001-01-01 9999-12-31T23:59:59-23:59 03/04/05 2030-01-13T24:00+99 06:00:00".split(),
    *(b"", b"9" * 400, b"9" * 5000, b"\xff\xfe", b"\x81", b"PK\x03\x04"),
    *(b'\nencoding = "utf-16"\n', b'"\\u0000"'),
]


def mutated(data, rng):
    if rng.random() < 0.05:
        return rng.choice(PIECES) + rng.randbytes(rng.randrange(200))
    for _ in range(rng.choice([1, 1, 2, 4])):
        words = [match.span() for match in re.finditer(rb'[^\s,=<>"]+', data)]
        start = rng.randrange(len(data) + 1)
        start, end = (
            rng.choice(words) if words and rng.random() < 0.7 else (start, start + rng.choice([0, 1, 30]))
        )
        data = data[:start] + rng.choice(PIECES) + data[end:]
    return data


def outcome(path, schedule):
    try:
        factory = read_factory(path)
        books, jobs = list(factory.books.values()), read_schedule(schedule, factory)
    except InputError as error:
        assert str(path) in str(error)
        return "refused"
    for lots in books:
        warnings_for(factory), warnings_for(factory, lots)
        try:
            refuse_impossible(factory, lots)
            check_schedule(factory, lots, jobs)
        except (InputError, Violation):
            break
    return "read"


@pytest.mark.parametrize("name", sorted(str(path.relative_to(FOLDER)) for path in FOLDER.rglob("*.*")))
def test_text_files(tmp_path, name):
    plant, rng, outcomes = shutil.copytree(FOLDER, tmp_path / "plant"), random.Random(name), set()
    for _ in range(ROUNDS):
        (plant / name).write_bytes(mutated((FOLDER / name).read_bytes(), rng))
        outcomes.add(outcome(plant, plant / "schedule.csv"))
    assert outcomes == {"read", "refused"}


def test_the_files_of_a_plant(tmp_path):
    sample, rng, outcomes = FOLDER.with_name("format-2-plant"), random.Random(0), set()
    plant = shutil.copytree(sample, tmp_path / "plant")
    for name in rng.choices(sorted(path.relative_to(sample) for path in sample.rglob("*.*")), k=ROUNDS):
        (plant / name).write_bytes(mutated((sample / name).read_bytes(), rng))
        outcomes.add(outcome(plant, plant / "schedule.csv"))
        shutil.copy(sample / name, plant / name)
    assert outcomes == {"read", "refused"}


def test_workbooks(tmp_path):
    whole, rng, outcomes = FOLDER.with_suffix(".xlsx").read_bytes(), random.Random(0), set()
    with zipfile.ZipFile(io.BytesIO(whole)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for _ in range(ROUNDS):
        victim = rng.choice([*parts, None])
        with zipfile.ZipFile(tmp_path / "plant.xlsx", "w") as archive:
            for name, data in parts.items():
                values = list(re.finditer(rb"(?<=<[vt]>)[^<]*", data))
                if name == victim and values and rng.random() < 0.7:
                    value = rng.choice(values)
                    data = data[: value.start()] + rng.choice(PIECES) + data[value.end() :]
                elif name == victim:
                    data = mutated(data, rng)
                archive.writestr(name, data)
        if victim is None:
            (tmp_path / "plant.xlsx").write_bytes(mutated(whole, rng))
        outcomes.add(outcome(tmp_path / "plant.xlsx", FOLDER / "schedule.csv"))
    assert outcomes == {"read", "refused"}
