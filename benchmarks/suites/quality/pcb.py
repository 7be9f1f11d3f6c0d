"""The circuit-board plant of github.com/S1ang0/NEAT_THFS, from that project's `input.xlsx`."""

from pathlib import Path

import openpyxl

from jaxfab import Conversion, Factory, Lot, Machine, RouteStep, read_factory

SHEETS = ("dataset 1", "dataset 2", "dataset 3")


def read_pcb(folder: Path) -> Factory:
    """Four placement lines (SMD), then five inspection machines (AOI). Each family has one setup kit.

    A folder that holds the plant as jaxfab's tables will do too.
    """
    if not (folder / "input.xlsx").exists():
        return read_factory(folder)
    workbook = openpyxl.load_workbook(folder / "input.xlsx", data_only=True)
    books = {
        sheet.replace(" ", "-"): [
            Lot(f"J{number}", f"F{family:02}", due=due, minutes={"SMD": placing, "AOI": inspecting})
            for number, due, family, placing, inspecting in list(workbook[sheet].values)[1:]
        ]
        for sheet in SHEETS
    }
    families = sorted({lot.product for lots in books.values() for lot in lots})
    return Factory(
        machines=[
            Machine(f"{kind}-{n + 1}", kind) for kind, count in (("SMD", 4), ("AOI", 5)) for n in range(count)
        ],
        routes=[
            step
            for family in families
            for step in (
                RouteStep(family, 1, "SMD", "SMD", minutes_per_lot=20, tools=1),
                RouteStep(family, 2, "AOI", "AOI", minutes_per_lot=25),
            )
        ],
        conversions=[Conversion(45, "SMD")],
        books=books,
        name="pcb",
        shift_minutes=435,  # a third of the interval between due times
        shifts=63,
    )
