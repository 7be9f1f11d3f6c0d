"""Tell what differs between two saved plans."""

from argparse import ArgumentParser, Namespace

from jaxfab.check.changes import changes_from
from jaxfab.cli import flags
from jaxfab.cli.changes import as_json, differences
from jaxfab.cli.console import show, show_json
from jaxfab.common.errors import InputError
from jaxfab.common.names import listed
from jaxfab.files.plans import open_previous
from jaxfab.files.reading import read_orders
from jaxfab.scenarios.built_in import open_factory


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("before", metavar="PLAN", type=flags.path, help="the earlier plan, as CSV or .xlsx")
    parser.add_argument("after", metavar="OTHER", type=flags.path, help="the plan to set beside it")
    flags.add_factory(parser)
    parser.add_argument("--orders", type=flags.path, required=True, help="the order book of the second plan")
    flags.add_columns(parser)
    flags.add_json(parser)


def run(args: Namespace) -> int:
    factory = open_factory(args.factory)
    lots = read_orders(args.orders, factory, columns=dict(args.column))
    before, after = (open_previous(path, factory, lots) for path in (args.before, args.after))
    if apart := {job.lot for job in after} ^ {lot.name for lot in lots}:
        raise InputError(
            f"{args.after}: is no plan of {args.orders}: only one has lot {listed(sorted(apart))}"
        )
    changes = changes_from(before, factory, lots, after)
    if args.json:
        show_json(as_json(changes, None)["changes"])
    else:
        show("\n".join(differences(changes, factory)))
    return 0
