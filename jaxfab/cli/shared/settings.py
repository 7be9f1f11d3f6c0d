"""A flag for each setting of the training methods."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from dataclasses import fields
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from jaxfab.cli.shared.flags import number
from jaxfab.common.errors import InputError
from jaxfab.training.fast.settings import FastSettings
from jaxfab.training.methods import settings_class
from jaxfab.training.paper.settings import PaperSettings

_KINDS = {"fast": FastSettings, "the paper's methods": PaperSettings}
_PREFIX = "setting_"


def add_settings(parser: ArgumentParser) -> None:
    owners: dict[str, dict[str, Any]] = {}
    for label, kind in _KINDS.items():
        for field in fields(kind):
            owners.setdefault(field.name, {})[label] = field
    types = get_type_hints(PaperSettings) | get_type_hints(FastSettings)
    groups: dict[str, Any] = {}
    for name, owned in owners.items():
        title = f"settings of {' and of '.join(owned)}"
        if title not in groups:
            groups[title] = parser.add_argument_group(title)
        texts = [
            (f"{label}: " if len(owned) > 1 else "")
            + field.metadata["help"]
            + ("" if field.default is None else f" (default: {field.default})")
            for label, field in owned.items()
        ]
        text = "; ".join(texts).replace("%", "%%")
        groups[title].add_argument(
            _flag(name), dest=_PREFIX + name, default=SUPPRESS, help=text, **_parsing(types[name])
        )


def given_settings(args: Namespace, method: str) -> dict[str, Any]:
    given = {key.removeprefix(_PREFIX): value for key, value in vars(args).items() if key.startswith(_PREFIX)}
    own = {field.name for field in fields(settings_class(method))}
    if foreign := [_flag(name) for name in given if name not in own]:
        raise InputError(f"{', '.join(foreign)}: does not apply to the method {method}")
    return given


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parsing(annotation: Any) -> dict[str, Any]:
    if get_origin(annotation) is UnionType:
        return _parsing(next(part for part in get_args(annotation) if part is not NoneType))
    if get_origin(annotation) is tuple:
        return _parsing(get_args(annotation)[0]) | {"nargs": "+"}
    if annotation is bool:
        return {"action": BooleanOptionalAction}
    parse, metavar = {int: (int, "N"), float: (number, "X"), str: (str, "NAME")}[annotation]
    return {"type": parse, "metavar": metavar}
