"""A plan's risk, as text and as JSON."""

from collections.abc import Sequence

from jaxfab.check.risk import AT_RISK, Risk, percent
from jaxfab.check.wording import moment
from jaxfab.cli.changes import MOST_LINES
from jaxfab.cli.tables import aligned
from jaxfab.model import Factory, Lot


def risk_text(risk: Risk, factory: Factory, lots: Sequence[Lot]) -> str:
    dues, names = {lot.name: lot.due or 0 for lot in lots}, risk.at_risk
    text = (
        f"Late lots in {risk.plays:,} plays: {risk.mean_late:,.1f} on average, "
        f"and at most {risk.late_in(0.9):,} in nine of ten."
    )
    if not names:
        return f"{text}\nEvery lot is on time in at least {AT_RISK:.0%} of them."
    rows: list[Sequence[str]] = [("Lots at risk", "on time", "due", "planned finish", "in nine of ten by")]
    for name in names[:MOST_LINES]:
        own, due = risk.finishes[name], moment(factory, dues[name], due=True)
        rows.append(
            (name, percent(risk.on_time[name]), due, *(moment(factory, x) for x in (own.planned, own.latest)))
        )
    more = f"\nand {len(names) - MOST_LINES:,} more" * (len(names) > MOST_LINES)
    return f"{text}\n{aligned(rows)}{more}"


def risk_json(risk: Risk) -> dict[str, object]:
    return {
        "plays": risk.plays,
        "spread": risk.spread,
        "late_lots": risk.mean_late,
        "tardiness": risk.tardiness,
        "on_time": dict(risk.on_time),
        "finishes": {
            name: {"planned": own.planned, "10%": own.earliest, "50%": own.median, "90%": own.latest}
            for name, own in risk.finishes.items()
        },
    }
