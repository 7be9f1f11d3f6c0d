"""The table of commands."""

import argparse

from jaxfab import __version__
from jaxfab.cli import check, compare, evaluate, importing, init, schedule, train

_COMMANDS = {
    "train": train,
    "schedule": schedule,
    "evaluate": evaluate,
    "check": check,
    "compare": compare,
    "import": importing,
    "init": init,
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxfab",
        description="Learn to schedule a factory, and schedule its order books.",
        epilog="To begin: jaxfab init my-factory. Each command has its own --help.",
        allow_abbrev=False,  # an abbreviation that works today would break with the next flag
    )
    parser.add_argument("--version", action="version", version=f"jaxfab {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser
