"""Turn a public benchmark's files into a factory and an order book."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from jaxfab.cli import flags
from jaxfab.cli.console import say
from jaxfab.cli.init import announce
from jaxfab.common.errors import InputError
from jaxfab.files.writing import write_factory

_OPTIONS = {
    "fjsp": ("first_machine", "layout"),
    "flowshop": (),
    "wtsds": (),
    "upmsp": (),
    "smt2020": ("days",),
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "format",
        choices=_OPTIONS,
        help="a job shop, a flow shop, one machine with setups and weights, unlike parallel machines, "
        "or the folder of an SMT2020 model",
    )
    parser.add_argument("source", metavar="SOURCE", type=flags.path)
    parser.add_argument(
        "--out", metavar="FOLDER", type=flags.path, required=True, help="a new or empty folder"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the tables that the folder holds")
    parser.add_argument("--first-machine", type=int, choices=(0, 1), help="fjsp: the first machine's number")
    parser.add_argument("--layout", help="fjsp: flexible, classic or taillard (default: from the file)")
    parser.add_argument(
        "--days", metavar="X", type=flags.number, help="smt2020: days of releases (default: 7)"
    )


def run(args: Namespace) -> int:
    from jaxfab.factory import importers

    given = {
        name: value
        for names in _OPTIONS.values()
        for name in names
        if (value := getattr(args, name)) is not None
    }
    for name in given:
        if name not in _OPTIONS[args.format]:
            raise InputError(f"--{name.replace('_', '-')}: does not apply to {args.format}")
    target = Path(args.out)
    if target.suffix.lower() == ".xlsx":
        raise InputError(f"{target}: --out must be a folder")
    factory, notes = getattr(importers, f"import_{args.format}")(args.source, **given)
    write_factory(factory, target, overwrite=args.overwrite)
    for note in notes:
        say(note)
    announce(factory, target, target / "orders" / "book.csv")
    return 0
