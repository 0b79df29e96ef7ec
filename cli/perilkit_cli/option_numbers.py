"""Numbers in options, as French and English users type them."""

import copy
import re
from typing import Annotated, Any, get_args

from typer import BadParameter

_SHARES = ("P", "SHARE", "RATE")  # the metavars of options that may be given in %
_LOCAL = re.compile(r"[-+]?([0-9]+|[0-9]{1,3}(\s[0-9]{3})+)([.,][0-9]+)?")
_TWO_READINGS = re.compile(r"[-+]?[1-9][0-9]*,[0-9]{3}")


def number_or_word(text: str) -> Any:
    """1.05, 1,05 and 50 000 are numbers. 1,050 is not, as its comma could be either mark."""
    is_local = _LOCAL.fullmatch(text) and not _TWO_READINGS.fullmatch(text)
    try:
        return float("".join(text.split()).replace(",", ".") if is_local else text)
    except ValueError:
        return text


def with_local_numbers(annotation: Any) -> Any:
    """An option's annotation; if it takes a float, one that reads it as `number_or_word` does."""
    kind, *details = get_args(annotation) or (None,)
    if kind not in (float, float | None) or details[0].min is not None or details[0].max is not None:
        return annotation
    option = copy.copy(details[0])
    option.parser = _share if option.metavar in _SHARES else _number
    return Annotated[kind, option]


def _number(given: str | float) -> float:
    number = number_or_word(str(given))
    if not isinstance(number, float):
        raise BadParameter(f"'{given}' is not plainly a number; write it as 50000 or 1.05.")
    return number


def _share(given: str | float) -> float:
    text = str(given).strip()
    number = number_or_word(text.removesuffix("%").rstrip())
    if not isinstance(number, float):
        raise BadParameter(f"'{given}' is not plainly a number; write it as 0.05 or 5%.")
    # Rounding makes 99.9% the very same float as 0.999.
    return round(number / 100, 15) if text.endswith("%") else number
