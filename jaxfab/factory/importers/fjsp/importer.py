"""Import a flexible or classic job-shop file."""

import math
from pathlib import Path

from jaxfab.common.errors import InputError
from jaxfab.factory.importers.fjsp.layouts import LAYOUTS, Choice, Jobs, detect_layout
from jaxfab.factory.importers.fjsp.setups import split_setups, with_setups
from jaxfab.factory.importers.fjsp.text import ShopText, read_shop_text
from jaxfab.factory.importers.imported import Imported
from jaxfab.factory.importers.lines import fault
from jaxfab.factory.importers.shop import imported_shop


def import_fjsp(path: str | Path, *, first_machine: int | None = None, layout: str | None = None) -> Imported:
    """Read the instance at `path`. Each job becomes a product with one lot; a unit of time is a minute.

    `first_machine` is 0 or 1, and `layout` is "flexible", "classic" or "taillard". Both are worked out
    from the file unless given.
    """
    if first_machine not in (None, 0, 1):
        raise InputError(f"the first machine's number must be 0 or 1, not {first_machine!r}")
    if layout is not None and layout not in LAYOUTS:
        raise InputError(f"the layout must be one of {', '.join(LAYOUTS)}, not {layout!r}")
    text = read_shop_text(Path(path))
    text, setups = (
        split_setups(text) if layout in (None, "flexible") and not text.has_headings else (text, ())
    )
    layout = "flexible" if setups else layout or detect_layout(text)
    jobs = LAYOUTS[layout](text)
    choices = [choice for job in jobs for step in job for choice in step]
    first, evidence = _first_machine(text, choices, first_machine)
    factory = imported_shop(text.path, _shop_jobs(text, jobs, first), text.machines, first)

    notes = [
        f"Read {text.jobs} jobs, {text.machines} machines and {len(factory.steps)} steps "
        f"in the {layout} layout.",
        evidence,
    ]
    if zeros := sum(choice.minutes == 0 for choice in choices):
        notes.append(f"Processing times of 0: {zeros}. Such a step still needs its machine to be free.")
    if fractions := sum(choice.minutes % 1 > 0 for choice in choices):
        notes.append(f"Processing times rounded up to whole minutes: {fractions}.")
    if (steps := sum(len(job) != text.machines for job in jobs)) and layout == "classic":
        notes.append(
            f"Jobs that do not have one step for each machine: {steps}. Check that no line was cut short."
        )
    if setups:
        factory = with_setups(text.path, factory, setups)
        notes.append(
            "Read a matrix of setups for each machine. A setup begins only once the lot has arrived; "
            "published results often let it begin earlier."
        )
    return Imported(factory, notes)


def _first_machine(text: ShopText, choices: list[Choice], given: int | None) -> tuple[int, str]:
    lines = {choice.machine: choice.line for choice in reversed(choices)}
    last = text.machines
    if given is not None:
        if (outside := 0 if given else last) in lines:
            cause = f"there is no machine {outside} among {last} machines counted from {given}"
            raise fault(text.path, lines[outside], cause)
        return given, f"Machines count from {given}, as asked."
    if 0 in lines and last in lines:
        cause = f"machine {last} is used here and machine 0 on line {lines[0]}, among {last} machines"
        raise fault(text.path, lines[last], cause)
    if 0 in lines:
        return 0, f"Machines count from 0: line {lines[0]} uses machine 0."
    if last in lines:
        return 1, f"Machines count from 1: line {lines[last]} uses machine {last} of {last}."
    return 1, (
        f"Machines may count from 0 or from 1: neither machine 0 nor machine {last} is used. Taken from 1; "
        "name the first machine's number to change that. Only the name of one unused machine depends on it."
    )


def _shop_jobs(text: ShopText, jobs: Jobs, first: int) -> list[list[dict[int, float]]]:
    def times(step: list[Choice]) -> dict[int, float]:
        by_machine: dict[int, float] = {}
        for machine, minutes, line in step:
            if by_machine.setdefault(machine - first, math.ceil(minutes)) != math.ceil(minutes):
                raise fault(text.path, line, f"one step gives machine {machine} two different times")
        return by_machine

    return [[times(step) for step in job] for job in jobs]
