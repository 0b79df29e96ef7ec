"""Gust, rain and hail: their units, their names in files, and what is believable."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import TypeVar

import numpy as np

from perilkit.arrays import Floats
from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, phrase, quoted, warn
from perilkit.tables.reader import Table
from perilkit.tables.roles import columns_for_role, name_key, plain

T = TypeVar("T")
REFERENCE_HEIGHT_M = 10.0


@dataclass(frozen=True)
class Measure:
    """A quantity of weather, with its units and the limits of belief."""

    name: str
    column: str  # of the output
    unit: str
    factors: Mapping[str, float]  # to `unit`, by the name_key of each other unit
    choices: str  # those units, for messages
    impossible: float  # above the world record
    suspect: float  # a spike wherever it is
    notable: float  # a spike if it is also far above its neighbours
    is_total: bool = False  # summed over time, where a gust takes the highest

    @property
    def noun(self) -> str:
        """The name, as a warning translates it."""
        return phrase("gust" if self.name == "gust" else "rain" if self.name == "rain" else "hail", context="weather")

    def knows(self, units: str | None) -> bool:
        return name_key(units or "") in self.factors


def _by_spelling(factors: Mapping[str, T]) -> dict[str, T]:
    return {key: factor for keys, factor in factors.items() for key in keys.split()}


_SPEEDS = {
    "kmh kmh1 kph kmph kmhr kmhr1 kmhour kmhour1 kilometresperhour kilometersperhour": 1.0,
    "ms ms1 mps msec msec1 metrespersecond meterspersecond metrepersecond meterpersecond": 3.6,
    "metersecond metersecond1 meterssecond meterssecond1 metresecond metresecond1 metressecond metressecond1": 3.6,
    "kt kts kn knot knots noeuds": 1.852,
    "mph milesperhour": 1.609344,
}
_DEPTHS = {
    "mm kgm2 millimetre millimetres millimeter millimeters": 1.0,
    "cm": 10.0,
    "m mofwaterequivalent": 1000.0,
    "in inch inches": 25.4,
}
_SECONDS = {"s sec second": 1.0, "h hr hour": 3600.0, "d day jour": 86400.0}
GUST = Measure(
    "gust",
    "gust_kmh",
    "km/h",
    _by_spelling(_SPEEDS),
    "km/h, m/s, knots or mph",
    impossible=410,
    suspect=250,
    notable=120,
)
RAIN = Measure(
    "rain",
    "rain_mm",
    "mm",
    _by_spelling(_DEPTHS),
    "mm, cm, m or inches",
    impossible=2000,
    suspect=np.inf,
    notable=np.inf,
    is_total=True,
)
HAIL = Measure(
    "hail",
    "hail_cm",
    "cm",
    {key: factor / 10 for key, factor in RAIN.factors.items()},
    "cm, mm, m or inches",
    impossible=25,  # the largest stone on record is about 20 cm
    suspect=np.inf,
    notable=np.inf,
)
MEASURES = {each.name: each for each in (GUST, RAIN, HAIL)}
_METEO_FRANCE = _by_spelling({"rafper raf10 fxi fxi3s fxy ff ffm": "m/s", "rr rr1 rr3 rr6 rr12 rr24": "mm"})
_LEAST_MISSING_CODE = 998.5  # 999, 999.9 or 9999 stands for no reading, whatever the unit
CALM_KMH = 45  # a storm whose gusts all stay below this is probably in m/s


def unit_factor(measure: Measure, what: str, stated: str | None, given: str | None) -> float:
    """Return the factor to the measure's own unit, from the one that the file states or that the user gives.

    The two must agree. `what` names the column or variable in messages.
    """
    from_file, from_user = (measure.factors.get(name_key(text)) if text else None for text in (stated, given))
    if given and from_user is None:
        raise UsageError(f"--units {given} is not a unit of {measure.name}; use {measure.choices}.")
    if from_file and from_user and from_file != from_user:
        raise DataError(f"{what} is in {stated}, and --units says {given}; drop the option, or mend the file.")
    if factor := from_file or from_user:
        return factor
    if stated:
        raise DataError(f"{what} is in {quoted(stated)}, not a unit of {measure.name} ({measure.choices}).")
    raise DataError(f"{what} does not state its units; give --units {measure.choices}.")


def rain_rate(units: str | None) -> tuple[str, timedelta] | None:
    """Split a unit such as mm/day or kg m-2 s-1 into a depth and the time in which it falls."""
    seconds = _by_spelling(_SECONDS)
    found = re.fullmatch(f"({'|'.join(RAIN.factors)})(?:per)?({'|'.join(seconds)})1?", name_key(units or ""))
    return (found[1], timedelta(seconds=seconds[found[2]])) if found else None


def split_unit(name: str, measure: Measure) -> tuple[str, str | None]:
    """Split a column's name into its stem and its unit: 'Rafale (km/h)' is Rafale, in km/h."""
    starts = [found.start() for found in re.finditer(r"(?<=[\W_])[^\W_]|(?<=[a-z])[A-Z]", name)]
    for start in starts:
        if name_key(name[start:]) in measure.factors:
            return re.sub(r"[\W_]+((en|in)[\W_]+)?$", "", name[:start]), name[start:].strip(")] ")
    joined = re.fullmatch(r"(gust|rafale|rain|pluie)(\w+)", plain(name))
    if joined and joined[2] in measure.factors:
        return joined[1], joined[2]
    return name, _METEO_FRANCE.get(name_key(name))


def measured_column(table: Table, measure: Measure, role: str | None = None) -> str | None:
    """Find the column that holds a measure, with or without a unit in its name."""
    role = role or measure.name
    if role in table.options.columns and (found := table.find(role)):
        return found
    if role == measure.name and (found := table.find(measure.column)):
        return found
    stems = {name: split_unit(name, measure)[0] for name in table.columns}
    best = columns_for_role(role, list(stems.values()))
    matches = [name for name, stem in stems.items() if stem in best]
    if len(matches) > 1:
        raise DataError(f"{table.name}: {listed(matches)} could each be the {role}; choose with --col {role}=NAME.")
    return matches[0] if matches else None


def check_gusts(kmh: Floats, what: str, factor: float) -> None:
    """Catch the usual slip between m/s and km/h. `kmh` has one storm's gusts, and `factor` made them."""
    kmh = kmh[(kmh >= 0) & (kmh < _LEAST_MISSING_CODE * factor)]
    if kmh.size and (median := np.median(kmh)) > GUST.suspect:
        raise DataError(f"{what}: half the gusts pass {median:.0f} km/h, which no storm does; check their units.")
    if kmh.size and factor == 1 and kmh.max() < CALM_KMH:
        warn(
            phrase(
                "{what}: the highest gust is only {kmh:.0f} km/h; check that they are not in m/s.",
                what=what,
                kmh=kmh.max(),
            )
        )


def to_reference_height(height_m: Floats | float, alpha: float) -> Floats:
    """Return what a speed at this height is multiplied by to give the speed at 10 m.

    v(10) / v(height) = (10 / height) ** alpha        (the power law, as in Lopes 2015)
    """
    return np.asarray((REFERENCE_HEIGHT_M / height_m) ** alpha)
