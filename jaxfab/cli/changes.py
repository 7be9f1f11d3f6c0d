"""What changed, and what would help, as text and as JSON."""

from collections.abc import Iterator, Sequence
from functools import partial

from jaxfab.check.changes import Changes, LotChange
from jaxfab.check.checker import late_lots
from jaxfab.check.trials import WhatIf
from jaxfab.check.wording import duration, moment
from jaxfab.cli.tables import aligned
from jaxfab.common.names import listed
from jaxfab.model import Factory, Job

MOST_LINES = 40  # of moved jobs; the report and the JSON have all


def paragraphs(changes: Changes | None, what_if: WhatIf | None, factory: Factory) -> list[str]:
    return [
        *(
            ["\n".join([f"Jobs kept as they were: {changes.kept:,}", *differences(changes, factory)])]
            if changes
            else []
        ),
        *([_trials(what_if)] if what_if else []),
    ]


def as_json(changes: Changes | None, what_if: WhatIf | None) -> dict[str, object]:
    return {name: _plain(record) for name, record in (("changes", changes), ("what_if", what_if)) if record}


def _plain(value: object) -> object:
    if isinstance(value, Job):
        return value._asdict() | {"begin": value.begin}
    if hasattr(value, "_asdict"):
        return {name: _plain(item) for name, item in value._asdict().items()}
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def differences(changes: Changes, factory: Factory) -> Iterator[str]:
    at = partial(moment, factory)

    def lot(change: LotChange) -> str:
        before = "" if change.before is None else f" (was {at(change.before)})"
        late = 0 if change.due is None else change.finish - change.due
        result = f"{duration(late)} late" if late > 0 else "on time"
        return f"{change.lot} finishes {at(change.finish)}{before}, {result}"

    def section(title: str, lines: Sequence[str], most: int | None = None) -> Iterator[str]:
        yield f"{title}: {len(lines) or 'none'}"
        yield from (f"  {line}" for line in lines[:most])
        if most and len(lines) > most:
            yield f"  and {len(lines) - most:,} more"

    if changes.outages:
        lines = [
            f"{x.what}, from {at(x.first)} to {at(x.last)}: {x.jobs:,} of the jobs" for x in changes.outages
        ]
        yield from section("Outages that the previous plan ran into", lines, MOST_LINES)
    yield from section("New lots", list(map(lot, changes.new)))
    yield from section("Lots newly late", list(map(lot, changes.newly_late)))
    yield from section("Lots saved", list(map(lot, changes.saved)))
    if changes.still_late:
        yield f"Lots still late: {listed([change.lot for change in changes.still_late], MOST_LINES)}"
    if changes.dropped:
        yield f"Lots dropped: {listed(changes.dropped, MOST_LINES)}"
    if changes.released:
        lines = [f"{job.lot} step {job.step} on {job.machine}: {cause}" for job, cause in changes.released]
        yield from section("Jobs released", lines)
    moves = [
        f"{old.lot} step {old.step}: from {old.machine}, {at(old.start)} to {new.machine}, {at(new.start)}"
        for old, new in changes.moved
    ]
    yield from section("Jobs moved", moves, MOST_LINES)
    if changes.shifted:
        yield f"Jobs at another time of the same day: {len(changes.shifted):,}"


def _trials(what_if: WhatIf) -> str:
    if not what_if.trials:
        return "What would help: nothing was tried."
    rows = [("What would help", "late lots saved", "tardiness saved", "finish sooner", "gain")]
    for trial in what_if.trials:
        saved = duration(trial.tardiness_saved), duration(trial.makespan_saved)
        word = "real" if trial.real else "within noise" if trial.better else "none"
        rows.append((trial.change, str(trial.lots_saved), *saved, word))
    text = f"{aligned(rows)}\nLate lots in this plan: {late_lots(what_if.baseline):,}."
    if what_if.searched:
        late, tardiness = late_lots(what_if.searched), duration(what_if.searched["weighted_tardiness"])
        text += f" Searching on with no change gives {late:,}, and a tardiness of {tardiness}."
        text += " The gains are beyond that."
    if what_if.repeats == 1:
        return f"{text} There was no search, so its noise is not known."
    tardiness, finish = duration(what_if.noise_tardiness), duration(what_if.noise_makespan)
    return (
        f"{text}\nThe noise, over {what_if.repeats} searches of it: late lots {what_if.noise_lots}, "
        f"tardiness {tardiness}, finish {finish}."
    )
