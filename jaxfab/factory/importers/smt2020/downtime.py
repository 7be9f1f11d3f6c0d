"""SMT2020's calendars as breakdowns and maintenance windows."""

from collections.abc import Iterator, Mapping, Sequence

from jaxfab.factory.importers.smt2020.tables import Model, Row
from jaxfab.factory.model import Breakdown, Maintenance, limits


def breakdowns(model: Model) -> list[Breakdown]:
    rows = []
    for attachment, group in _attached(model, "down"):
        calendar = attachment.one_of("CALNAME", model.breakdowns, "calendar in downcal.txt")
        up = calendar.minutes("MTTF", "MTTFUNITS", least=0.001)
        repair = calendar.minutes("MTTR", "MTTRUNITS")
        # Our clock of failures also runs during a repair; theirs starts again after it.
        rows.append(Breakdown(group, mtbf_minutes=round(up + repair, 2), mttr_minutes=repair))
    return rows


def maintenance(
    model: Model, tools: Mapping[str, Sequence[str]], pieces_a_minute: Mapping[str, float]
) -> list[Maintenance]:
    """`tools` and `pieces_a_minute` are by tool group. A group's tools take their first window in turn."""
    rows = []
    for attachment, group in _attached(model, "pm"):
        calendar = attachment.one_of("CALNAME", model.maintenance, "calendar in pmcal.txt")
        if not counts_pieces(calendar):
            every, first = calendar.minutes("MTBPM", "MTBPMUNITS"), attachment.minutes("FOA", "FOAUNITS")
        elif rate := pieces_a_minute[group] / len(tools[group]):
            every, first = calendar.number("MTBPM") / rate, attachment.number("FOA") / rate
        else:
            continue
        minutes = round(calendar.minutes("MTTR", "MTTRUNITS"))
        if round(every) <= minutes:
            raise calendar.fault("MTBPM", f"this maintenance would leave {group} no time to work")
        if minutes and max(every, first) <= limits.MINUTES:
            for turn, tool in enumerate(tools[group], start=1):
                rows.append(Maintenance(tool, round(first * turn / len(tools[group])), minutes, round(every)))
    return rows


def counts_pieces(calendar: Row) -> bool:
    return calendar.one_of("PMCALTYPE", {"mtbpm_by_pieces": True, "mtbpm_by_cal": False}, "kind of calendar")


def _attached(model: Model, kind: str) -> Iterator[tuple[Row, str]]:
    """Each attachment of that kind of calendar, with each tool group that it covers."""
    for row in model.attachments:
        if row.one_of("CALTYPE", {"down": "down", "pm": "pm"}, "kind of calendar") == kind:
            column = row.one_of("RESTYPE", {"stnfam": "STNFAM", "stngrp": "STNGRP"}, "kind of resource")
            groups = [name for name, tool in model.tools.items() if tool.get(column) == row.text("RESNAME")]
            if not groups:
                raise row.fault("RESNAME", f"no tool has the {column} {row.get('RESNAME')!r}")
            yield from ((row, group) for group in groups)
