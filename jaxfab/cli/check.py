"""Check a factory's tables, an order book, or a schedule."""

from argparse import ArgumentParser, Namespace

from jaxfab.check.checker import Violation, check_schedule
from jaxfab.check.diagnosis import refuse_impossible, summary, warnings_for
from jaxfab.check.links import overruns
from jaxfab.cli import flags
from jaxfab.cli.console import say, show, show_json
from jaxfab.cli.tables import figures_table
from jaxfab.common.errors import InputError, warn
from jaxfab.files.reading import read_orders, read_schedule
from jaxfab.model import Factory
from jaxfab.scenarios.built_in import open_factory


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_factory(parser)
    parser.add_argument("--orders", type=flags.path, help="an order book, as CSV or .xlsx")
    parser.add_argument(
        "--schedule",
        metavar="FILE",
        type=flags.path,
        help="a schedule of that book; exits with 1 if it breaks a rule",
    )
    flags.add_columns(parser)
    flags.add_planning(parser)
    flags.add_json(parser)


def run(args: Namespace) -> int:
    if args.schedule and not args.orders:
        raise InputError("--schedule needs the order book that it schedules, as --orders")
    if args.column and not args.orders:
        raise InputError("--column names a column of the order book, which needs --orders")
    factory = open_factory(args.factory, **flags.planning(args))
    lots = read_orders(args.orders, factory, columns=dict(args.column)) if args.orders else None
    if args.schedule and lots is not None:
        try:
            jobs = read_schedule(args.schedule, factory, lots)
            figures = check_schedule(factory, lots, jobs)
        except Violation as violation:
            say(f"{args.schedule}: breaks a rule: {violation}")
            return 1
        exempt = sum(bool(job.exempt) for job in jobs)
        aside = f", apart from {exempt:,} exempt job{'s' * (exempt > 1)}, which went unchecked"
        say(f"{args.schedule}: breaks no rule{aside * bool(exempt)}")
        for wait in overruns(factory, jobs):
            say(f"Overrun: {wait}.")
    else:
        if lots is None:
            _read_past_books(factory)
        else:
            refuse_impossible(factory, lots)
        for line in warnings_for(factory, lots):
            warn(line)
        figures = summary(factory) | ({} if lots is None else {"lots": len(lots)})
    if args.json:
        show_json(figures)
    else:
        show(figures_table(figures, factory))
    return 0


def _read_past_books(factory: Factory) -> None:
    """A faulty one leaves the factory fit to schedule other books, so it earns only a warning."""
    for name in factory.books:
        try:
            factory.books[name]
        except InputError as error:
            warn(str(error))
