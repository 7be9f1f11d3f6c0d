"""Settings that state their help and their range once, for the command line, Python and stored runs alike.

@dataclass(frozen=True)
class Mine(CheckedSettings):
    rounds: int = number(8, "rounds to play", least=1)
    greedy: bool = switch(False, "take the likeliest action")
"""

from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import TypeVar

from jaxfab.common.errors import InputError
from jaxfab.common.names import quoted

Number = TypeVar("Number", int, float)


def number(default: Number, text: str, *, least: float, most: float = 1_000_000) -> Number:
    """A field that holds a number from `least` to `most`: a whole one if `default` is an `int`."""
    return field(default=default, metadata={"help": text, "range": (least, most)})


def switch(default: bool, text: str) -> bool:
    return field(default=default, metadata={"help": text, "choices": (True, False)})


def one_of(text: str, *choices: str) -> str:
    """A field that holds one of `choices`, by default the first."""
    return field(default=choices[0], metadata={"help": f"{text}: {' or '.join(choices)}", "choices": choices})


def check_number(name: str, value: object, least: float, most: float, *, whole: bool) -> float:
    """`value` as a plain `int` or `float`, so that a NumPy number can be stored too."""
    if isinstance(value, Integral if whole else Real) and not isinstance(value, bool):
        plain = int(value) if isinstance(value, Integral) else float(value)
        if least <= plain <= most:
            return plain
    wanted = f"a {'whole ' * whole}number from {least:,} to {most:,}"
    raise InputError(f"{name} must be {wanted}, not {quoted(value)}")


@dataclass(frozen=True)
class CheckedSettings:
    """Raises `InputError` for a value out of range. Each field is a `number`, a `switch` or `one_of`."""

    def __post_init__(self) -> None:
        for setting in fields(self):
            name, value, kind = setting.name, getattr(self, setting.name), type(setting.default)
            if choices := setting.metadata.get("choices"):
                if not isinstance(value, kind) or value not in choices:
                    raise InputError(f"{name} must be {' or '.join(map(str, choices))}, not {quoted(value)}")
            else:
                plain = check_number(name, value, *setting.metadata["range"], whole=kind is int)
                object.__setattr__(self, name, plain)
