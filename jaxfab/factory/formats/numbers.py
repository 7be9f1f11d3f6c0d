"""Numbers as people write them: either decimal mark, with or without thousands marks."""

import re
from collections.abc import Iterable

from jaxfab.common.names import quoted

AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 or 1,234

_OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019\uff0e\uff0c\uff0d", "--   '.,-")
_SHAPES = {
    mark: re.compile(
        rf"[+-]?(?=\{mark}?\d)"
        rf"(\d*|[1-9]\d{{0,2}}([ '\{other}]\d{{3}})+|[1-9]\d?(\{other}\d\d)+\{other}\d{{3}})"
        rf"(\{mark}\d*)?([eE][+-]?\d{{1,3}})?"
    )
    for mark, other in _OTHER.items()
}


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark with which it is a number."""
    text = text.translate(_PLAIN)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    return {
        mark: float(re.sub(rf"[ '\{_OTHER[mark]}]", "", text).replace(",", "."))
        for mark, shape in _SHAPES.items()
        if len(text) < 100 and shape.fullmatch(text)
    }


def decimal_marks(texts: Iterable[str], whole: bool = False) -> set[str]:
    """The decimal marks that these cells prove. With `whole`, a reading with a fraction is ruled out."""
    marks: set[str] = set()
    for text in texts:
        if not text.isdecimal():
            possible = [mark for mark, value in readings(text).items() if not whole or value.is_integer()]
            marks.update(possible if len(possible) == 1 else ())
    return marks


def parse_number(text: str, decimal: str | None) -> float:
    """Raises ValueError with the cause. `decimal` matters only where the text can be read two ways."""
    values = readings(text)
    if not values:
        raise ValueError(f"{quoted(text)} is not a number")
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    if decimal is None:
        raise ValueError(
            f"{quoted(text)} is ambiguous: it is {values['.']:g} with a decimal point "
            f"and {values[',']:g} with a decimal comma; "
            'set decimal = "." or decimal = "," in factory.toml'
        )
    return values[decimal]
