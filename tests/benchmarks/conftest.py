from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def part(monkeypatch):
    """Imports a module of `benchmarks/`."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return import_module
