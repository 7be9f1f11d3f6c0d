"""Write an example factory to edit, or a synthetic one of a given size."""

import shlex
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from jaxfab.cli import flags
from jaxfab.cli.console import say, show
from jaxfab.cli.outputs import check_output
from jaxfab.common.errors import InputError
from jaxfab.files.writing import write_factory, write_orders
from jaxfab.model import Factory
from jaxfab.scenarios.example import example_day_shop

_SIZES = ("products", "operations", "machines", "shifts")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="FOLDER", type=flags.path, help="a new or empty folder, or a new .xlsx workbook"
    )
    group = parser.add_argument_group("any of these gives a synthetic packaging-and-test factory instead")
    for size in _SIZES:
        group.add_argument(f"--{size}", metavar="N", type=flags.whole(1), help=f"the number of {size}")
    group.add_argument("--load", metavar="X", type=flags.number, help="of the busiest machines, such as 0.65")
    group.add_argument("--seed", metavar="S", type=flags.whole(0), help="another seed gives another factory")


def run(args: Namespace) -> int:
    given = {name: value for name in (*_SIZES, "load", "seed") if (value := getattr(args, name)) is not None}
    factory = replace(_generated(**given) if given else example_day_shop(), queue_order="any")
    target = Path(args.folder)
    if target.suffix.lower() == ".xlsx":
        # An order book is a file of its own, since it changes from day to day.
        book = target.with_name(f"{target.stem}-orders.xlsx")
        check_output(book, ())
        if book.exists() and not target.exists():
            raise InputError(f"{book}: already exists; give a new name, or remove it first")
    else:
        book = target / "orders" / "book.csv"
    write_factory(replace(factory, books={}), target)
    book.parent.mkdir(exist_ok=True)
    write_orders(factory.books["book"], book, factory.clock)
    announce(factory, target, book)
    return 0


def announce(factory: Factory, target: Path, book: Path) -> None:
    show(
        f"Wrote {target}, with {len(factory.machines):,} machines and {len(factory.products):,} products, "
        f"and {book}, with {len(factory.books['book']):,} lots."
    )
    command = ["jaxfab", "schedule", str(book), "--factory", str(target), "--out", "schedule.csv"]
    say(f"Next: {shlex.join(command)}")


def _generated(seed: int = 0, **sizes: int) -> Factory:
    from jaxfab.factory.generator import draw_book, generate_factory

    factory = generate_factory(seed, **sizes)  # type: ignore[arg-type]
    return replace(factory, books={"book": draw_book(factory, seed)})
