"""SMT2020's lots in process and its releases, as one order book."""

import math
from datetime import datetime
from itertools import count

from jaxfab.factory.importers.smt2020.tables import Model, Row
from jaxfab.factory.model import Lot, limits


def lots_in_process(model: Model, start: datetime) -> list[Lot]:
    numbers = {part: {int(step.number("STEP")) for step in steps} for part, steps in model.routes.items()}
    lots: dict[str, Lot] = {}
    for row in model.in_process:
        name, step = row.text("LOT"), int(row.number("CURSTEP"))
        if step not in row.one_of("PART", numbers, "part"):
            raise row.fault("CURSTEP", f"{row.get('PART')} has no step {step}")
        if name in lots:
            raise row.fault("LOT", f"{name!r} is listed twice")
        due, release = (max(0, round(_minute(row, column, start))) for column in ("DUE", "START"))
        lots[name] = Lot(name, row.text("PART"), row.number("PIECES", least=1), due, release, step)
    return list(lots.values())


def releases(model: Model, start: datetime, horizon: int) -> list[Lot]:
    """Each order's lots released before the horizon. All have the lead time of the order's first."""
    lots: list[Lot] = []
    serials = {row.text("LOT"): count(1) for row in model.orders}
    for row in model.orders:
        row.one_of("PART", model.routes, "part")
        first, interval = _minute(row, "START", start), release_interval(row)
        lead, pieces = _minute(row, "DUE", start) - first, row.number("PIECES", least=1)
        if lead < 0:
            raise row.fault("DUE", "the order is due before it starts")
        repeats = max(0, min(int(row.number("RPT#", limits.LOTS)), math.ceil((horizon - first) / interval)))
        together = int(row.number("LOTSPERRPT", 1, least=1))
        if len(lots) + len(model.in_process) + repeats * together > limits.LOTS:
            raise row.fault("REPEAT", f"this releases more than {limits.LOTS:,} lots; import fewer days")
        for i in range(repeats * together):
            release = first + i // together * interval
            name = f"{row.get('LOT')}_{next(serials[row.get('LOT')])}"
            lots.append(Lot(name, row.text("PART"), pieces, round(release + lead), int(release)))
    return sorted(lots, key=lambda lot: lot.release)


def release_interval(order: Row) -> float:
    return order.minutes("REPEAT", "RUNITS", least=0.001)


def _minute(row: Row, column: str, start: datetime) -> float:
    return (row.date(column) - start).total_seconds() / 60
