"""Deciding a column's kind and form from its survey, and refusing to guess where the values leave it open."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from typing import TypeVar

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import in_all, note, phrase, quoted, warn
from perilkit.tables import dates
from perilkit.tables.forms import DATE_KINDS, NUMBER_KINDS, Kind
from perilkit.tables.options import DateOrder, DayNumbers, DecimalMark, ReadOptions
from perilkit.tables.roles import DATE_ROLES, columns_for_role
from perilkit.tables.values.conversion import Form
from perilkit.tables.values.survey import Example, Survey

T = TypeVar("T")
# Yields ever wider groups of other columns. It is called only for a column that is ambiguous by itself.
OtherColumns = Callable[[], Iterable[Sequence[Survey]]]

_FIRST_LIKELY_EXCEL_DAY = 29_221  # 1 January 1980 for Excel, and 2 January 2040 for SAS
_OPEN_END = 50_000  # from here on, a day number may be a stand-in such as SAS's 31 December 2099


def decide_kind(surveys: Sequence[Survey]) -> Kind:
    """Decide on one kind for a column, from its survey in each file."""
    first = surveys[0]
    if first.kind is not Kind.INFERRED:
        return first.kind
    types = {survey.file.schema[survey.column] for survey in surveys}
    if len(types) == 1 and pl.String() not in types:
        return Kind.TEXT if types.pop() in (pl.Categorical, pl.Enum) else Kind.INFERRED
    types.discard(pl.Null())  # a file in which the column is blank throughout
    if pl.String() not in types:
        return _common_kind(types)
    texts = [survey for survey in surveys if survey.file.schema[survey.column] == pl.String]
    others = types - {pl.String()}
    if not others and not any(survey.filled for survey in texts):
        return Kind.TEXT
    if all(survey.may_be_date for survey in texts) and all(dtype == pl.Date for dtype in others):
        return Kind.DATETIME if any(survey.has_times for survey in texts) and not others else Kind.DATE
    if all(survey.may_be_number for survey in texts) and all(dtype.is_numeric() for dtype in others):
        if not any(survey.not_number.count for survey in texts):
            return Kind.INTEGER if all(survey.is_whole for survey in texts) and not others else Kind.NUMBER
        odd = next(survey for survey in texts if survey.not_number.count)
        if odd.not_number.count * 2 <= odd.filled:
            warn(
                phrase(
                    "{place}: {value} is no number, so the column is text.",
                    place=odd.place(odd.not_number.row),
                    value=quoted(odd.not_number.value),
                )
            )
    elif odd_dates := [survey for survey in texts if survey.not_date.count and survey.days]:
        odd = odd_dates[0]
        warn(
            phrase(
                "{place}: {value} is no date, so the column is text.",
                place=odd.place(odd.not_date.row),
                value=quoted(odd.not_date.value),
            )
        )
    return Kind.TEXT


def _common_kind(types: set[pl.DataType]) -> Kind:
    if all(dtype.is_integer() and dtype not in (pl.UInt64, pl.Int128) for dtype in types):
        return Kind.INTEGER
    if all(dtype.is_numeric() for dtype in types):
        return Kind.NUMBER
    if all(dtype == pl.Date or (isinstance(dtype, pl.Datetime) and not dtype.time_zone) for dtype in types):
        return Kind.DATE if types == {pl.Date()} else Kind.DATETIME
    return Kind.TEXT


def decide_form(survey: Survey, kind: Kind, options: ReadOptions, others: OtherColumns) -> Form:
    """Decide how one file writes a column: by its own values, then the options, then the other columns."""
    if kind in NUMBER_KINDS:
        _refuse(survey, survey.not_number, "a number")
        if len(survey.currencies) > 1:
            mixed = " and ".join(sorted(survey.currencies))
            raise DataError(f"{survey.file.name}, column {survey.column} mixes {mixed}; convert it to one currency.")
        return Form(kind, decimal=_decimal_mark(survey, options.decimal, others))
    if kind in DATE_KINDS:
        _refuse(survey, survey.not_date, "a date")
        _check_day_numbers(survey, options.day_numbers, others)
        order = _date_order(survey, options.date_order, others)
        periods = {text: found[order] for text, (_, found) in survey.days.items()}
        return Form(kind, dates={t: p.end if kind is Kind.PERIOD_END else p.start for t, p in periods.items()})
    return Form(kind)


def _refuse(survey: Survey, bad: Example, expected: str) -> None:
    if bad.count:
        fault = f"is not {expected}"
        if survey.kind in NUMBER_KINDS and re.fullmatch(r"[-+]?[\d.,]+[eE]\+?\d{3}", bad.value):
            fault += " that an amount can reach"
        raise DataError(
            f"{survey.place(bad.row)}: {quoted(bad.value)} {fault}{in_all(bad.count)}; correct it or leave it blank."
        )


def _agreed(groups: Iterable[Sequence[Survey]], opinion: Callable[[Survey], set[T]]) -> T | None:
    for group in groups:
        if opinions := set[T]().union(*map(opinion, group)):
            return opinions.pop() if len(opinions) == 1 else None
    return None


def _decimal_mark(survey: Survey, given: DecimalMark | None, others: OtherColumns) -> DecimalMark:
    example = survey.two_way_number
    if len(survey.marks) == 2:
        note(f"{survey.file.name}, column {survey.column}: both decimal points and decimal commas are in use.")
    if not example.count:
        return "point"
    if len(survey.marks) == 1:
        # The column's own proof outranks an option that may be meant for another input.
        return next(iter(survey.marks))
    if given:
        return given
    if not survey.marks:
        mark = _agreed(others(), lambda s: s.marks if s.may_be_number and not s.not_number.count else set())
        is_standard = "." in example.value and survey.file.delimiter in (",", None)
        if is_standard and mark != "comma":
            return "point"
        # Number cells always show a point, which says nothing of how text cells were typed.
        if mark and not is_standard and (mark, survey.file.delimiter) != ("point", "sheet"):
            note(f"{survey.file.name}, column {survey.column}: read with a decimal {mark}, like the other columns.")
            return mark
    raise DataError(
        f"{survey.place(example.row)}: {quoted(example.value)} could have decimals or thousands, and the other "
        "values do not settle it; give --decimal comma or --decimal point."
    )


def _epochs_shown(survey: Survey) -> set[DayNumbers]:
    """Return the epoch under which the column's day numbers are of our time, if it has any."""
    numbers = [number for number in survey.numbered_days() if number < _OPEN_END] if survey.may_be_date else []
    return {"excel" if max(numbers) >= _FIRST_LIKELY_EXCEL_DAY else "sas"} if numbers else set()


def _check_day_numbers(survey: Survey, given: DayNumbers | None, others: OtherColumns) -> None:
    """Day numbers are Excel's by default, but SAS's would then fall 60 years and 2 days early."""
    if given == "excel" or _epochs_shown(survey) in (set(), {given or "excel"}):
        return
    if not given and any("excel" in _epochs_shown(other) for group in others() for other in group):
        return
    number, row = max(each for each in survey.numbered_days().items() if each[0] < _OPEN_END)
    excel, sas = (dates.EPOCHS[name] + timedelta(number) for name in ("excel", "sas"))
    both = phrase(
        "{place}: {number} is {excel} as Excel counts days, and {sas} as SAS does",
        place=survey.place(row),
        number=number,
        excel=excel,
        sas=sas,
    )
    if given:
        warn(phrase("{own_readings}; SAS's was taken, so check --day-numbers.", own_readings=both))
    elif survey.kind is Kind.INFERRED and not any(columns_for_role(role, [survey.column]) for role in DATE_ROLES):
        warn(
            phrase("{own_readings}; Excel's was taken, and --day-numbers sas gives the other.", own_readings=both)
        )  # it may be a date of birth
    else:
        raise DataError(f"{both}; give --day-numbers sas or --day-numbers excel.")


def _date_order(survey: Survey, given: DateOrder | None, others: OtherColumns) -> DateOrder:
    possible = survey.orders()
    if not possible:
        _refuse_mixed_orders(survey)
    doubtful = [(row, t) for t, (row, found) in survey.days.items() if len({found[order] for order in possible}) > 1]
    if not doubtful:
        return min(possible)
    if given in possible:
        return given
    order = _agreed(others(), lambda s: s.orders() if s.may_be_date and len(s.orders()) == 1 else set())
    if order in possible and given is None:
        note(f"{survey.file.name}, column {survey.column}: read {order}, like the other dates.")
        return order
    row, text = doubtful[0]
    raise DataError(
        f"{survey.place(row)}: {quoted(text)} could be {' or '.join(sorted(possible))}, and no other date settles it; "
        f"give --date-order {' or '.join(sorted(possible))}."
    )


def _refuse_mixed_orders(survey: Survey) -> None:
    possible, narrowed_by = set(dates.ORDERS), ""
    for text, (row, found) in survey.days.items():
        if possible.isdisjoint(found):
            raise DataError(
                f"{survey.place(row)}: {quoted(text)} is {min(found)} but {narrowed_by} is {min(possible)}; "
                "write the column's dates one way."
            )
        if not possible <= found.keys():
            possible, narrowed_by = possible & found.keys(), f"{quoted(text)} on row {row}"
