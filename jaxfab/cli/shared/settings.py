"""A flag for each setting of the training methods."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from dataclasses import Field, fields
from functools import partial
from typing import Any

from jaxfab.cli.shared.flags import number
from jaxfab.common.errors import InputError
from jaxfab.training.fast.settings import RETIRED, FastSettings
from jaxfab.training.methods import retired_settings, settings_class
from jaxfab.training.paper.settings import PaperSettings, PlusSettings
from jaxfab.training.rule.settings import RuleSettings

_KINDS = {
    "fast": FastSettings,
    "rule": RuleSettings,
    "the paper's methods": PaperSettings,
    "paper-plus": PlusSettings,
}
_PREFIX = "setting_"
_PARSERS: dict[type, tuple[Callable[[str], object], str]] = {
    int: (int, "N"),
    float: (number, "X"),
    str: (str, "NAME"),
}


def add_settings(parser: ArgumentParser) -> None:
    owners: dict[str, dict[str, Field[object]]] = {}
    for label, kind in _KINDS.items():
        for field in fields(kind):
            owned = owners.setdefault(field.name, {})
            if field not in owned.values():  # an inherited setting is listed once
                owned[label] = field
    titles = {name: f"settings of {' and of '.join(owned)}" for name, owned in owners.items()}
    groups = {title: parser.add_argument_group(title) for title in dict.fromkeys(titles.values())}
    for name, owned in owners.items():
        texts = [(f"{label}: " if len(owned) > 1 else "") + _help(field) for label, field in owned.items()]
        text = "; ".join(texts).replace("%", "%%")
        add = partial(groups[titles[name]].add_argument, dest=_PREFIX + name, default=SUPPRESS, help=text)
        default = next(iter(owned.values())).default
        if isinstance(default, bool):
            add(_flag(name), action=BooleanOptionalAction)
        else:
            parse, metavar = _PARSERS[type(default)]
            add(_flag(name), type=parse, metavar=metavar)
    retired = parser.add_argument_group("settings of an earlier fast, which have no effect")
    for name in RETIRED:
        retired.add_argument(_flag(name), type=number, metavar="X", dest=_PREFIX + name, default=SUPPRESS)


def given_settings(args: Namespace, method: str) -> dict[str, Any]:
    given = {key.removeprefix(_PREFIX): value for key, value in vars(args).items() if key.startswith(_PREFIX)}
    own = {*(field.name for field in fields(settings_class(method))), *retired_settings(method)}
    if foreign := [_flag(name) for name in given if name not in own]:
        raise InputError(f"{', '.join(foreign)}: does not apply to the method {method}")
    return given


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _help(field: Field[object]) -> str:
    bounds = "{:,} to {:,}; ".format(*field.metadata["range"]) if "range" in field.metadata else ""
    return f"{field.metadata['help']} ({bounds}default: {field.default})"
