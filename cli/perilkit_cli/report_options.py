"""The options that say how a report is worded, which every command with --report takes."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal, get_args

from typer import Option

from perilkit.errors import UsageError
from perilkit.messages import listed, phrase, quoted, warn

if TYPE_CHECKING:
    from perilkit.publish.language import Presentation

Language = Literal["en", "fr"]
Unit = Literal["units", "thousands", "millions"]
_SYMBOLS = {"€": "EUR", "$": "USD", "£": "GBP"}
_PREFIXES = {"": "units", "K": "thousands", "M": "millions"}


@dataclass
class Wording:
    """The report's options. The environment is read only when a report is written, so it cannot stop another run."""

    lang: Annotated[Language | None, Option(help="The report's language. Default: PERILKIT_LANG, or en.")] = None
    currency: Annotated[
        str | None,
        Option(
            metavar="CODE",
            help="What the files' amounts are in, for the report: EUR, or MEUR. Default: PERILKIT_CURRENCY.",
        ),
    ] = None
    amounts_in: Annotated[
        Unit | None, Option(help="The unit of the report's amounts. Default: PERILKIT_AMOUNTS_IN, or units.")
    ] = None

    def check_unused(self) -> None:
        """Refuse these options on a command line without --report."""
        for name, value in vars(self).items():
            if value is not None:
                raise UsageError(f"{_option(name)} changes only the report, never a table; add --report, or drop it.")

    def presentation(self, stated: Collection[str] = (), headings: Sequence[str] = ()) -> "Presentation":
        """Return what the options say, or else the environment.

        `stated` are the currencies that a claims book names, and `headings` those of losses that keep their unit.
        """
        from perilkit.book.units import scale_name
        from perilkit.book.vocabulary import unit_of
        from perilkit.publish.language import Presentation

        code, held_in = self._currency()
        stated = [*stated, *(unit_of(heading).currency or "" for heading in headings)]
        own = {found for text in stated if (found := _code(text))}
        if len(own) == 1 and self.currency is None:
            # The files know better than a setting made for all runs, and their amounts have been brought to units.
            code, held_in = own.pop(), "units"
        elif own and code and own != {code}:
            warn(
                phrase(
                    "The report labels its amounts {label}, but the files say {stated}, and nothing is converted; "
                    "check --currency.",
                    label=code,
                    stated=listed(sorted(own)),
                )
            )
        if len(units := {scale_name(heading) for heading in headings}) == 1 and code and units != {held_in}:
            unit = units.pop()
            if self.currency is None:
                held_in = unit
            else:
                prefix = {"units": "", "thousands": "k", "millions": "M"}[unit]
                warn(
                    phrase(
                        "The report labels its amounts {label}, but they come from {heading}, and nothing is "
                        "converted; give --currency {right}, or drop it.",
                        label=self.currency,
                        heading=quoted(headings[0]),
                        right=prefix + code,
                    )
                )
        return Presentation(self._choice("lang", Language), code, self._choice("amounts_in", Unit), held_in)

    def _setting(self, name: str) -> tuple[str, str]:
        """Return a setting's text, and where it was given."""
        if (given := getattr(self, name)) is not None:
            return given.strip(), _option(name)
        variable = f"PERILKIT_{name.upper()}"
        return os.environ.get(variable, "").strip(), variable

    def _choice(self, name: str, kind: object) -> str:
        (text, place), choices = self._setting(name), get_args(kind)
        if text and text.lower() not in choices:
            raise UsageError(f"{place} is {quoted(text)}; set it to one of {', '.join(choices)}.")
        return text.lower() or str(choices[0])

    def _currency(self) -> tuple[str | None, str]:
        """Return the currency's code, and the unit of the files' amounts: MEUR says that they are millions of euros."""
        text, place = self._setting("currency")
        for prefix, unit in _PREFIXES.items():
            if code := _code(text.upper().removeprefix(prefix)):
                return code, unit
        if text:
            raise UsageError(f"{place} is {quoted(text)}; give a code such as EUR, or MEUR for files in millions.")
        return None, "units"


def warn_of_mixed_units(headings: Sequence[str]) -> None:
    """Warn if the losses of one run state different units."""
    if len(headings) < 2:
        return
    from perilkit.book.units import scale_name

    if len(set(map(scale_name, headings))) > 1:
        warn(
            phrase(
                "{headings} are in different units, and are used as they stand; convert them to one.",
                headings=listed(map(quoted, dict.fromkeys(headings))),
            )
        )


def _code(text: str) -> str | None:
    from babel.numbers import is_currency

    return code if is_currency(code := _SYMBOLS.get(text, text)) else None


def _option(name: str) -> str:
    return f"--{name.replace('_', '-')}"
