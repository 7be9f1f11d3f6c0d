"""Say how good a schedule is, beside what no schedule can beat."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxfab.factory.checking.checker import late_lots, ranking
from jaxfab.factory.checking.wording import duration, moment
from jaxfab.factory.model import Factory, Lot

_NAMES = {"weighted_late": "late lots", "weighted_tardiness": "tardiness", "makespan": "makespan"}


class Bounds(NamedTuple):
    """Each is a lower bound for every legal schedule of one order book."""

    late_lots: int
    weighted_late: float
    weighted_tardiness: float
    makespan: int

    def meets(self, name: str, value: float) -> bool:
        """Whether nothing is left to gain in that figure. Of conversions it is known only that 0 is least."""
        return bool(value <= getattr(self, name, 0) * (1 + 1e-9) + 1e-9)


def verdict(factory: Factory, lots: Sequence[Lot], figures: Mapping[str, float], bounds: Bounds) -> list[str]:
    """Sentences: in what the schedule is optimal, and the bound on each figure in which it may not be."""
    dated, weighted = any(lot.due is not None for lot in lots), any(lot.importance != 1 for lot in lots)
    names = [name for name in ranking(factory) if name == "makespan" or (dated and name in _NAMES)]
    short = [name for name in names if not bounds.meets(name, figures[name])]
    met = [_NAMES[name] for name in (names[: names.index(short[0])] if short else names)]
    sentences = []
    if met:
        listed = " and ".join(filter(None, [", ".join(met[:-1]), met[-1]]))
        sentences.append(f"This plan is optimal in {listed}.")
    late = late_lots({**figures, "lots": len(lots)})
    if bounds.late_lots:
        noun = "lot" if bounds.late_lots == 1 else "lots"
        sentences.append(
            f"With any plan at least {bounds.late_lots:,} {noun} must be late; this has {late:,}."
        )
    elif "weighted_late" in short:
        sentences.append(f"No lot is known to be late in every plan; this has {late:,}.")
    by = " by importance" if weighted else ""
    for name in short:
        bound, value = (f"{x:,.2f}".rstrip("0").rstrip(".") for x in (getattr(bounds, name), figures[name]))
        if name == "makespan" and factory.start:
            earliest, gap = moment(factory, bounds.makespan), duration(figures[name] - bounds.makespan)
            sentences.append(f"No plan can finish before {earliest}; this one finishes {gap} later.")
        elif name == "makespan":
            gap = f", {figures[name] / bounds.makespan - 1:.1%} more" if bounds.makespan else ""
            sentences.append(f"The makespan is at least {bound} minutes; this plan's is {value}{gap}.")
        elif name == "weighted_tardiness" and bounds.weighted_tardiness > bounds.weighted_late:
            # A bound of one minute for each late lot would be no news.
            if factory.start:
                bound, value = duration(bounds.weighted_tardiness), duration(figures[name])
            unit = "" if factory.start else " minutes"
            sentences.append(f"Tardiness{by} is at least {bound}{unit}; this plan's is {value}.")
        elif weighted and name == "weighted_late" and bounds.weighted_late:
            sentences.append(f"Late lots{by} count at least {bound}; this plan's count {value}.")
    return sentences
