"""Import Naderi, Ruiz and Roshanaei's flow shops, with or without due times."""

from dataclasses import replace
from pathlib import Path

from jaxfab.common.errors import InputError
from jaxfab.factory.importers.imported import Imported
from jaxfab.factory.importers.lines import matrix, number, text_lines, whole, words
from jaxfab.factory.importers.shop import imported_shop
from jaxfab.factory.model import limits


def import_flowshop(path: str | Path) -> Imported:
    """Read the instance at `path`. The objective is tardiness if it has due times, and otherwise makespan."""
    path = Path(path)
    numbered = ([number(path, word, line) for word in words(text)] for line, text in text_lines(path))
    lines = [line for line in numbered if line]
    size = 2 if lines and len(lines[0]) == 1 else 1  # the header's lines
    header, body = [value for line in lines[:size] for value in line], lines[size:]
    if len(header) != 2:
        raise InputError(f"{path}: does not start with just the numbers of jobs and machines")
    count = whole(path, header[0], "the number of jobs", 1, limits.STEPS)
    machines = whole(path, header[1], "the number of machines", 1, limits.MACHINES)
    has_dues = bool(body) and len(body[0]) == count and (count != machines or len(body) > count)
    times = matrix(path, body[has_dues:], (count, machines), "the jobs' times", header[1].line)

    shop = imported_shop(path, [[{m: minutes} for m, minutes in enumerate(row)] for row in times], machines)
    lots = shop.books["book"]
    if has_dues:
        dues = [whole(path, due, "a due time", -limits.MINUTES, limits.MINUTES) for due in body[0]]
        lots = [replace(lot, due=due) for lot, due in zip(lots, dues, strict=True)]
    notes = [
        f"Read {count} jobs on {machines} machines, {'with' if has_dues else 'without'} due times.",
        "Lots may pass each other between machines, which results for permutation flow shops do not allow.",
    ]
    return Imported(
        replace(shop, books={"book": lots}, objective="tardiness" if has_dues else "makespan"), notes
    )
