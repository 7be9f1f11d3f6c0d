"""What the user sees while a run trains: where it starts, and its lots on time beside the rules'."""

from typing import TYPE_CHECKING

from jaxfab.cli.console import Progress, say
from jaxfab.runs.config import RunConfig
from jaxfab.runs.folder import Run, start_in_words
from jaxfab.runs.metrics import Row
from jaxfab.runs.request import Request
from jaxfab.training.methods import FAST

if TYPE_CHECKING:
    from jaxfab.runs.rivals import RivalRule

_TRAINING, _VALIDATION = "completion_rate", "validation_completion_rate"


def opening(request: Request, resumed: RunConfig | None) -> str:
    """The command's first line."""
    if resumed:
        return f"Resuming a run that started from {start_in_words(resumed.method, resumed.start_from)}."
    method = request.filled.method or FAST
    line = f"Starting from {start_in_words(method, request.start)}"
    line += f", with the settings of {request.config}" if request.config else ""
    if method != FAST:
        return f"{line}."
    if request.start is None:
        return f"{line}. --start-from default would start from the bundled policy."
    return f"{line}. --from-scratch would start from random weights."


class Watch:
    """Its two methods are the `prepare` and the `progress` of one run's training."""

    def __init__(self, bar: Progress, compares: bool) -> None:
        self._compares = compares
        self.rules: dict[str, RivalRule] = {}
        self._bar = bar
        self._latest: dict[str, float] = {}
        self._passed: set[str] = set()

    def prepare(self, run: Run) -> None:
        from jaxfab.runs import rivals

        self.rules = rivals.rival_rules(run)
        if self._compares:
            rivals.compile_bundled(run)

    def progress(self, share: float, row: Row) -> None:
        self._latest.update(row)
        episodes = f"{row['episodes']:,.0f} episodes"
        for name, rule in reversed(self.rules.items()):
            # Only validation plays the rules' episodes, so only it can tell that one is passed.
            if name not in self._passed and _VALIDATION in row and _above(row[_VALIDATION], rule):
                self._passed.add(name)
                say(
                    f"Past the {name} after {episodes}: "
                    f"{row[_VALIDATION]:.1%} of lots on time, against {rule.completion_rate:.1%}."
                )
        self._bar.update(share, self._standing() + episodes)

    def _standing(self) -> str:
        """It comes first and is short, since a narrow terminal cuts the end off the bar."""
        if _VALIDATION not in self._latest:
            sampled = self._latest.get(_TRAINING)
            return "" if sampled is None else f"on time {sampled:.1%} while exploring, "
        rules = [f"{rule.policy.name} {rule.completion_rate:.1%}" for rule in self.rules.values()]
        return f"on time {self._latest[_VALIDATION]:.1%}" + f" ({', '.join(rules)})" * bool(rules) + ", "


def _above(rate: float, rule: "RivalRule") -> bool:
    """As they are printed, so that a tie is not announced for its rounding."""
    return round(rate, 3) > round(rule.completion_rate, 3)
