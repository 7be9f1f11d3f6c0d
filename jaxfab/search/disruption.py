"""What it costs to change a previous plan."""

from typing import NamedTuple, TypeVar

from jax import Array

# A moved job must save this share of the tardiness, or that share of it over the number of jobs if less.
MARKUP, MARKUP_OF_ALL = 0.005, 2.0
ALLOWED, LEAST_ALLOWED = 0.1, 30  # share of the jobs, and jobs, that may move for any such gain
MOVES_FOR_A_LOT = 0.4  # beyond those: as many again, times this, for each late lot that is saved

Figure = TypeVar("Figure", float, Array)


class Prices(NamedTuple):
    """Of each unit of disruption. They work on numbers, and on arrays in a kernel."""

    markup: float = 0  # share by which tardiness counts for more
    allowance: float = 0
    late: float = 0  # lots, for each unit beyond the allowance
    minutes: float = 0  # likewise

    @classmethod
    def of(cls, jobs: int, minutes: float, importance: float) -> "Prices":
        """For so many jobs of such mean minutes, and lots of such mean importance."""
        allowance = max(ALLOWED * jobs, LEAST_ALLOWED)
        return cls(
            markup=min(MARKUP, MARKUP_OF_ALL / jobs),
            allowance=allowance,
            late=importance / (MOVES_FOR_A_LOT * allowance),
            minutes=importance * minutes,
        )

    def urgent(self) -> "Prices":
        """Where lateness is all that was asked about: a job moves for almost any gain."""
        return Prices(markup=self.markup / 20)

    def on_lots(self, late: Figure, disruption: Figure) -> Figure:
        return late + self.late * self._excess(disruption)

    def on_minutes(self, minutes: Figure, disruption: Figure) -> Figure:
        return minutes * (1 + self.markup * disruption) + self.minutes * self._excess(disruption)

    def on(self, figures: dict[str, float], disruption: float) -> dict[str, float]:
        """The figures, by the checker's names, as they are ranked."""
        minutes = {
            x: self.on_minutes(figures.get(x, 0), disruption) for x in ("weighted_tardiness", "buffer_used")
        }
        return figures | minutes | {"weighted_late": self.on_lots(figures["weighted_late"], disruption)}

    def _excess(self, disruption: Figure) -> Figure:
        return (disruption - self.allowance) * (disruption > self.allowance)


FREE = Prices()
