"""Days on which a claims office is shut."""

from collections.abc import Iterable
from datetime import date, timedelta

from dateutil.easter import easter

_FIXED = ((1, 1), (5, 1), (5, 8), (7, 14), (8, 15), (11, 1), (11, 11), (12, 25))
_AFTER_EASTER = (1, 39, 50)  # Easter Monday, Ascension, Whit Monday


def french_holidays(years: Iterable[int]) -> list[date]:
    return [
        day
        for year in years
        for day in (*(date(year, *fixed) for fixed in _FIXED), *(easter(year) + timedelta(n) for n in _AFTER_EASTER))
    ]
