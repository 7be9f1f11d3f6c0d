"""A factory with ten times the machines, tools and lots."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jaxfab import Factory

COPIES = range(10)


def tenfold(factory: Factory) -> Factory:
    """The products and routes stay, so every station and every queue grows."""
    own = {machine.name for machine in factory.machines} - {machine.type for machine in factory.machines}

    def copied(rows: Sequence[Any]) -> list[Any]:
        return [replace(row, name=f"{row.name}#{copy}") for row in rows for copy in COPIES]

    def spread(rows: Sequence[Any]) -> list[Any]:
        return [
            replace(row, machines=cell)
            for row in rows
            for cell in (
                [f"{row.machines}#{copy}" for copy in COPIES] if row.machines in own else [row.machines]
            )
        ]

    return replace(
        factory,
        machines=copied(factory.machines),
        routes=[replace(row, tools=row.tools and row.tools * len(COPIES)) for row in spread(factory.routes)],
        conversions=spread(factory.conversions),
        maintenance=spread(factory.maintenance),
        breakdowns=spread(factory.breakdowns),
        demand=[replace(row, lots_per_shift=row.lots_per_shift * len(COPIES)) for row in factory.demand],
        books={} if factory.demand else {name: copied(lots) for name, lots in factory.books.items()},
    )
