"""Flags that several commands share, and the types of their values."""

import math
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from jaxfab.model.columns import OBJECTIVES, PLANNING_SETTINGS, QUEUE_ORDERS
from jaxfab.scenarios.built_in import SCENARIOS


def whole(least: int, most: int = 10**12) -> Callable[[str], int]:
    def parse(text: str) -> int:
        try:
            if least <= int(text) <= most:
                return int(text)
        except ValueError:
            pass
        raise ArgumentTypeError(f"must be a whole number from {least:,} to {most:,}, not {text!r}")

    return parse


def number(text: str) -> float:
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"must be a finite number, not {text!r}")


def share(text: str) -> float:
    with suppress(ValueError):
        value = float(text.removesuffix("%").replace(",", ".")) / (100 if text.endswith("%") else 1)
        if 0 <= value <= 1:
            return value
    raise ArgumentTypeError(f"must be a share such as 20% or 0.2, not {text!r}")


def add_spread(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--spread",
        metavar="SHARE",
        type=share,
        help="such as 20%%, for a factory that has none: in a play of a plan, each time is up to so much off",
    )


def path(text: str) -> str:
    """An empty path, as from an unset shell variable, would stand for the working folder."""
    if not text:
        raise ArgumentTypeError("must not be empty")
    return text


def add_factory(parser: ArgumentParser, *, required: bool = True) -> None:
    text = f"a folder of tables, an .xlsx workbook, or a built-in scenario: {', '.join(SCENARIOS)}"
    text += "" if required else f" (default: {SCENARIOS[0]})"
    parser.add_argument("--factory", type=path, required=required, help=text)


def add_planning(parser: ArgumentParser) -> None:
    """Add the flags that replace a factory's settings. `planning` collects them."""
    parser.add_argument(
        "--queue-order",
        choices=QUEUE_ORDERS,
        help="whether a step's lots run in order of arrival, or in any order (default: the factory's own)",
    )
    parser.add_argument(
        "--objective", choices=OBJECTIVES, help="the figure that comes first (default: the factory's own)"
    )
    parser.add_argument(
        "--convert-ahead",
        action=BooleanOptionalAction,
        help="whether a machine may convert before the lot has arrived (default: the factory's own)",
    )
    parser.add_argument(
        "--timezone",
        metavar="ZONE",
        help="of dates and the calendar, such as Europe/Berlin (default: the factory's own)",
    )
    parser.add_argument(
        "--foresight",
        action=BooleanOptionalAction,
        help="whether policies see the lots that are yet to be released (default: the factory's own)",
    )


def planning(args: Namespace) -> dict[str, Any]:
    """The flags of `add_planning` as keywords for `open_factory`; None where not given."""
    return {key: getattr(args, key) for key in PLANNING_SETTINGS}


def column(text: str) -> tuple[str, str]:
    name, equals, title = text.partition("=")
    if not (name.strip() and equals):
        raise ArgumentTypeError(f'must be of the form due="Ship by", not {text!r}')
    return name.strip(), title.strip().strip('"')


def add_columns(parser: ArgumentParser) -> None:
    """Add the flag whose pairs, as a dict, are `read_orders`'s keyword `columns`."""
    parser.add_argument(
        "--column",
        metavar="NAME=TITLE",
        type=column,
        action="append",
        default=[],
        help='the order book\'s title for a column, as in due="Ship by"; an empty title says it has none',
    )


def add_episode_source(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--demand",
        metavar="D",
        help="low (1), medium (3), high (5) or a number that multiplies the demand or the releases "
        "(default: the factory's own; high in long-term and short-term)",
    )
    parser.add_argument(
        "--orders",
        metavar="BOOK",
        type=path,
        nargs="+",
        action="extend",
        default=[],
        help="draw episodes from these order books, not from the factory's own demand",
    )


def add_seed(parser: ArgumentParser, default: int | None = 0) -> None:
    parser.add_argument(
        "--seed",
        metavar="S",
        type=whole(0, 2**32 - 1),
        default=default,
        help="of all that is random (default: 0)",
    )


def add_devices(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--devices", metavar="N", type=whole(1, 1024), help="CPU devices to use (default: one for each core)"
    )


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the results as one JSON object")


POLICY_HELP = (
    "a run's folder, 'default' for the bundled policy, a rule such as edd or tuned, or a JSON file of weights"
)
