"""One number for how good an episode was, to rank rollouts and to pick the best policy."""

from typing import Any

from jaxfab.sim.scoring.figures import Figures

TARDINESS = 0.04  # completion rate that is worth one typical lot's work of tardiness per lot
MAKESPAN = 0.25  # completion rate that is worth doubling the makespan of a book


def objective(figures: Figures, unfinished: Any, route: Any, makespan_bound: Any, to_the_end: Any) -> Any:
    """Higher is better. `route` is a typical lot's work."""
    tardiness = figures.tardiness / (figures.lots + 1e-9) / route
    book = MAKESPAN * figures.makespan / (makespan_bound + 1) + (unfinished > 0)  # a stuck floor ends early
    return figures.completion_rate - TARDINESS * tardiness - to_the_end * book
