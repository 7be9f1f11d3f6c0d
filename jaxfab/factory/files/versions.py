"""What each version of the files holds, and what becomes of the parts that are not read."""

from collections.abc import Iterable, Sequence

from jaxfab.common.errors import InputError, warn
from jaxfab.factory.model import Factory, Lot

# The names that format 2 keeps for what cannot be scheduled yet, with the values that change nothing.
RESERVED_TABLES = {"calendar": "open hours", "holidays": "holidays", "resources": "shared resources"}
RESERVED_SETTINGS = {
    "convert_ahead": ("conversions before the lot arrives", "false"),
    "timezone": ("time zones", ""),
}
RESERVED_COLUMNS = {
    "machines": {"capacity": ("runs of several lots", "1")},
    "routes": {
        "when_closed": ("open hours", "pause"),
        "lag_minutes": ("waits between steps", "0"),
        "needs": ("shared resources", ""),
        "batch": ("runs of several lots", ""),
    },
    "orders": {"after": ("lots that wait for other lots", "")},
}


def pass_over_newer(place: str) -> None:
    """Warn that a part of format 2, at `place`, stands in a factory of format 1."""
    warn(f"{place}: is ignored, since the factory has format = 1; set format = 2 in its settings to use it")


def refuse_reserved(place: str, feature: str, version: int | None) -> None:
    """A plan that left out `feature` would be wrong. Only format 1, which never had it, passes over it."""
    cause = f"this version of jaxfab cannot schedule {feature}"
    if version != 1:
        raise InputError(f"{place}: {cause}; remove it, or set format = 1 in the settings to have it ignored")
    warn(f"{place}: is ignored, since the factory has format = 1 and {cause}")


def weighted(lots: Iterable[Lot]) -> bool:
    """Whether some of `lots` count as more or less than an ordinary one."""
    return any(lot.importance != 1 for lot in lots)


def version_for(factory: Factory, books: Iterable[Sequence[Lot]]) -> int:
    """The oldest format that holds `factory` and `books`, unless the factory's own files had a newer one."""
    settings = (factory.queue_order, factory.objective) != (Factory.queue_order, Factory.objective)
    return (
        2
        if settings or factory.due_time or factory.columns or any(map(weighted, books))
        else factory.format or 1
    )
