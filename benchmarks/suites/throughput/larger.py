"""Factories with ten times the machines."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jaxfab import Factory
from jaxfab.factory.generator import generate_factory

COPIES = range(10)


def tenfold(factory: Factory) -> Factory:
    """With ten times the tools and lots. The products and routes stay, so stations and queues grow."""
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


def wider(factory: Factory) -> Factory:
    """A synthetic one like the scenarios, with three times the products and three times the operations."""
    return generate_factory(
        0,
        products=3 * len(factory.products),
        operations=3 * len(factory.operations),
        machines=len(COPIES) * len(factory.machines),
        shifts=factory.shifts,
        job_minutes=112,
        conversion_minutes=78,
        lead_factor=2.5,
    )
