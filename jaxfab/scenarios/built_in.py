"""Turn what a user types for a factory or a demand level into the thing itself."""

import math
import os
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from jaxfab.common.errors import InputError
from jaxfab.files.reading import read_factory
from jaxfab.model import Factory
from jaxfab.model.columns import PLANNING_SETTINGS
from jaxfab.model.validation import choice_cause

SCENARIOS = ("long-term", "short-term", "mini-fab")
TABLES = Path(__file__).with_name("tables")
_LEVELS = {"low": 1.0, "medium": 3.0, "high": 5.0}


def open_factory(
    source: str | os.PathLike[str] | Factory,
    *,
    queue_order: str | None = None,
    objective: str | None = None,
    convert_ahead: bool | None = None,
    timezone: str | None = None,
    foresight: bool | None = None,
) -> Factory:
    """The factory that `source` stands for: a path, the name of a built-in scenario, or a `Factory`.

    The keywords, where given, replace the factory's own settings, whatever its format.
    """
    factory = source if isinstance(source, Factory) else _read(os.fspath(source), timezone)
    given = zip(PLANNING_SETTINGS, (queue_order, objective, convert_ahead, timezone, foresight), strict=True)
    changes: dict[str, Any] = {
        key: value for key, value in given if value not in (None, getattr(factory, key))
    }
    for key, value in changes.items():
        if cause := choice_cause(key, value):
            raise InputError(f"{key}: {cause}")
    return replace(factory, **changes) if changes else factory


def names_scenario(name: str) -> bool:
    """A user's own tables of that name win; any other folder of that name, such as a run, does not."""
    return name in SCENARIOS and not os.path.exists(os.path.join(name, "machines.csv"))


def _read(name: str, timezone: str | None) -> Factory:
    if names_scenario(name):
        return read_factory(TABLES / name, timezone=timezone)
    if not os.path.exists(name):
        folder = os.path.dirname(os.path.normpath(name))
        beside = [os.path.join(folder, entry) for entry in _entries(folder)]
        nearest = get_close_matches(name.lower(), SCENARIOS, 1) or get_close_matches(name, beside, 1, 0.8)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(
            f"factory {name!r}: no such folder, workbook or built-in scenario ({', '.join(SCENARIOS)}).{hint}"
        )
    return read_factory(Path(name), timezone=timezone)


def _entries(folder: str) -> list[str]:
    try:
        return os.listdir(folder or ".")
    except (OSError, ValueError):
        return []


def demand_multiplier(value: str | float | None, factory: Factory) -> float:
    """The factor on demand or releases: low 1, medium 3, high 5, a number, or for None the factory's own."""
    if value is None:
        return float(factory.default_demand)
    try:
        number = float(_LEVELS.get(value.strip().lower(), value) if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"demand must be low, medium, high or a finite number of 0 or more, not {value!r}")
    return number
