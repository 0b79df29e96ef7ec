"""Numbers in options: read as French and English users type them, and held within their bounds."""

import copy
import math
import re
from collections.abc import Iterable
from functools import partial
from typing import Annotated, Any, get_args

from typer import BadParameter

from perilkit.errors import UsageError

_SHARES = ("P", "SHARE", "RATE")  # the metavars of options that may be given in %
_SMALLEST_SHARE = 1e-30  # within single precision, in which xgboost works
_LOCAL = re.compile(r"[-+]?([0-9]+|[0-9]{1,3}(\s[0-9]{3})+)([.,][0-9]+)?")
_TWO_READINGS = re.compile(r"[-+]?[1-9][0-9]*,[0-9]{3}")


def number_or_word(text: str) -> Any:
    """Return the number that the text plainly is, or else the text.

    1.05, 1,05 and 50 000 are numbers. 1,050 is not, as its comma could be either mark.
    """
    is_local = _LOCAL.fullmatch(text) and not _TWO_READINGS.fullmatch(text)
    try:
        return float("".join(text.split()).replace(",", ".") if is_local else text)
    except ValueError:
        return text


def amount_or_word(text: str) -> Any:
    """Return the amount that the text is, such as 50 000, 500k or 1,2M, or else the text."""
    if isinstance(number := number_or_word(text), float) or "%" in text:
        return number
    from perilkit.tables.typed_amounts import typed_amount

    return text if (amount := typed_amount(text)) is None else amount


def share_or_word(text: str) -> float | str:
    """Return the share or rate that the text is, such as 0.03, 0,03 or 3%, or else the text.

    No share is in the thousands, so here a comma is always the decimal mark.
    """
    number = number_or_word(text.strip().removesuffix("%").rstrip().replace(",", "."))
    if not isinstance(number, float) or not math.isfinite(number):
        return text
    # Rounding makes 99.9% the very same float as 0.999.
    return round(number / 100, 15) if text.strip().endswith("%") else number


def number_list(option: str, items: Iterable[str]) -> list[float]:
    """Return the numbers of a list that is already split at its commas, refusing any other item."""
    numbers = []
    for item in map(str.strip, items):
        # In a list, "50 100" is more likely two numbers than one.
        if " " in item or not isinstance(number := number_or_word(item), float):
            raise UsageError(f"{option}: '{item}' is not a number; write numbers with commas between them.")
        numbers.append(number)
    return numbers


def with_local_numbers(annotation: Any) -> Any:
    """Return an option's annotation; if it takes a number, one that reads it as `number_or_word` does.

    An option that takes a whole number declares its `max`, which its help and its refusal then state in words.
    """
    kind, *details = get_args(annotation) or (None,)
    if kind in (int, int | None) and details[0].max is not None:
        option = copy.copy(details[0])
        option.parser = partial(_whole_number, option.min, option.max)
        option.help = f"{option.help} {_bounds_in_words(option.min, option.max).capitalize()}."
        return Annotated[kind, option]
    if kind not in (float, float | None):
        return annotation
    option = copy.copy(details[0])
    if option.min is None and option.max is None:
        option.parser = _share if option.metavar in _SHARES else _amount if option.metavar == "AMOUNT" else _number
    else:
        option.callback = lambda value: None if value is None else _number(value)  # Typer's range lets NaN through
    return Annotated[kind, option]


def _bounds_in_words(least: int | None, most: int) -> str:
    return f"at most {most:,}" if least is None else f"from {least:,} to {most:,}"


def _whole_number(least: int | None, most: int, given: str | int) -> int:
    number = number_or_word(str(given))
    if not isinstance(number, float) or not (number.is_integer() or math.isinf(number)):
        raise BadParameter(f"'{given}' is not plainly a whole number; write it in digits alone.")
    if not (-most if least is None else least) <= number <= most:
        wanted = _bounds_in_words(least, most) if number > most or least is not None else "a positive number"
        raise BadParameter(f"{given} is out of range; give {wanted}.")
    return int(number)


def _number(given: str | float) -> float:
    number = number_or_word(str(given))
    if not isinstance(number, float) or math.isnan(number):
        raise BadParameter(f"'{given}' is not plainly a number; write it as 50000 or 1.05.")
    return number


def _amount(given: str | float) -> float:
    return _number(amount_or_word(str(given)))


def _share(given: str | float) -> float:
    share = share_or_word(str(given))
    if not isinstance(share, float):
        raise BadParameter(f"'{given}' is not plainly a number; write it as 0.05 or 5%.")
    if 0 < abs(share) < _SMALLEST_SHARE:
        raise BadParameter(f"{given} is out of range; give {_SMALLEST_SHARE:g} or more.")
    return share
