from typing import NamedTuple

import pytest

from jaxfab.cli import main
from jaxfab.files.writing import write_factory
from jaxfab.scenarios.example import example_factory


class Result(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def jaxfab(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in a folder that holds the example factory as `shop`."""
    monkeypatch.chdir(tmp_path)
    write_factory(example_factory(), "shop")

    def run(line, *more):
        code = main([*line.split(), *map(str, more)])
        return Result(code, *capsys.readouterr())

    return run
