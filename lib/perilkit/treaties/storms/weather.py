"""Reading what a year of weather is made of (perils, recurring losses and lines) from a settings file or options."""

import math
import statistics
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from perilkit.errors import UsageError
from perilkit.messages import listed, phrase, quoted, warn
from perilkit.settings import OptionSettings, Settings, read_toml
from perilkit.tables.reader import Table, as_table
from perilkit.treaties.storms.catalogues import Catalogue
from perilkit.treaties.storms.cost_curves import PerilCurves
from perilkit.treaties.storms.curve_terms import curve_count, formula_curves, is_formula, table_curves
from perilkit.treaties.storms.distributions import (
    SEVERITIES,
    SeverityDistribution,
    dispersed_count,
    read_count,
    read_dispersion,
    read_distribution,
)
from perilkit.treaties.storms.history import read_history
from perilkit.treaties.storms.peril_tables import read_event_table
from perilkit.treaties.storms.perils import LossSource, Peril, RecurringLoss

Opener = Callable[[str], Table]
_FACTOR_KEYS = ("inflation_factor", "climate_factor")
_KEYS_BY_SOURCE = {
    "curve": (
        "value",
        "view",
        "fit",
        "anchor",
        "anchor_period",
        "cut",
        "periods",
        "dispersion",
        "frequency",
        "benchmark",
    ),
    "elt": ("value", "view", "dispersion"),
    "history": ("value", "view", "observed", "threshold", "dispersion"),
    "severity": ("frequency",),
}
_SOURCE_KEYS = tuple(dict.fromkeys(key for keys in _KEYS_BY_SOURCE.values() for key in keys))
_PERIL_KEYS = (*_KEYS_BY_SOURCE, *_SOURCE_KEYS, "cap", *_FACTOR_KEYS)
_RECURRING_KEYS = ("name", "line", "law", "mean", "std_dev", "history", "per_contract", *_FACTOR_KEYS)
SENSITIVITIES = ("cost", "climate", "return_period", "cut", "anchor")
_MOST_EVENTS_A_YEAR, _MOST_BATCHES = 1_000_000, 1000
_SUSPECT_FACTOR = 0.5  # a smaller one is more likely a rise written as 0.05
_UNNAMED = "storm"  # the peril of a table that names none


@dataclass(frozen=True)
class Weather:
    """Everything that a simulation draws from. A line is None where the settings name none."""

    perils: tuple[Peril, ...]
    recurring: tuple[RecurringLoss, ...] = ()
    contracts: Mapping[str | None, float] = field(default_factory=dict)  # by line
    observed_means: Mapping[str | None, float] = field(default_factory=dict)  # the mean loss of past years, by line
    unit: float = 1  # of the losses, in the currency of a premium per contract
    sensitivities: Mapping[str, list[float]] = field(default_factory=dict)

    @property
    def lines(self) -> list[str | None]:
        lines = [line for peril in self.perils for line in peril.lines]
        return list(dict.fromkeys([*lines, *(each.line for each in self.recurring)]))

    @property
    def histories(self) -> list[tuple[Peril, Catalogue]]:
        """The perils that are drawn from past events, each with those events."""
        sources = [(peril, peril.source) for peril in self.perils]
        return [(peril, source) for peril, source in sources if isinstance(source, Catalogue) and source.years_observed]


@dataclass(frozen=True)
class PerilFiles:
    """How the tables that a peril names are read."""

    opener: Opener
    as_of: date | None  # ends a history
    folder: Path = Path()  # where relative paths start

    def table(self, terms: Settings, key: str) -> Table:
        """Open the table that `key` gives, as a path or a frame."""
        given = terms.values[key]
        if isinstance(given, Table | pl.DataFrame | pl.LazyFrame) or hasattr(given, "columns"):
            return as_table(given, f"the {key}")
        return self.opener(str(self.folder / (given if isinstance(given, Path) else terms.text(key))))


def read_weather(config: str | Path | None, given: Mapping[str, Any], files: PerilFiles) -> Weather:
    """Read the weather from a TOML `config`, or else one peril from the options `given`."""
    options = OptionSettings(given, _PERIL_KEYS)
    if config is None:
        weather = Weather(tuple(_perils(options, files)))
    else:
        options.refuse(
            (key for key in _PERIL_KEYS if key not in _FACTOR_KEYS), "goes in the --config file, under its peril"
        )
        weather = _from_file(Path(config), files)
        weather = with_factors(weather, *_factors(options))
    if files.as_of and not weather.histories:
        raise UsageError("--as-of applies only to a history; drop it.")
    check_size(weather)
    return weather


def check_size(weather: Weather) -> None:
    """Stop at a peril with too many events a year to simulate."""
    for peril in weather.perils:
        if peril.rate > _MOST_EVENTS_A_YEAR or peril.batch_count > _MOST_BATCHES:
            raise UsageError(f"{peril.name} would have {peril.rate:,.0f} events a year; check its frequency and cut.")


def with_factors(weather: Weather, inflation: float, climate: float) -> Weather:
    """Multiply every cost by `inflation`, and the number of events and the recurring amounts by `climate`."""
    perils = tuple(
        replace(peril, scales=tuple(scale * inflation for scale in peril.scales), climate=peril.climate * climate)
        for peril in weather.perils
    )
    recurring = tuple(replace(each, factor=each.factor * inflation * climate) for each in weather.recurring)
    return replace(weather, perils=perils, recurring=recurring)


def _factors(terms: Settings) -> tuple[float, float]:
    """Read the inflation factor and the climate factor."""
    for key in _FACTOR_KEYS:
        if (factor := terms.positive(key, 1)) < _SUSPECT_FACTOR:
            warn(
                phrase(
                    "{option} multiplies by {factor:g}; for a rise of {percent:g}% write {multiplier}.",
                    option=terms.called(key),
                    factor=factor,
                    percent=factor * 100,
                    multiplier=f"{1 + factor:g}",  # to be typed, so with a point in any language
                )
            )
    return terms.positive(_FACTOR_KEYS[0], 1), terms.positive(_FACTOR_KEYS[1], 1)


def _from_file(path: Path, files: PerilFiles) -> Weather:
    whole = Settings(read_toml(path), str(path), ("unit", *_FACTOR_KEYS, "line", "peril", "recurring", "sensitivities"))
    stated = whole.tables("line", ("name", "contracts", "history"))
    whole.check_distinct("line", [terms.text("name") for terms in stated])
    lines = {terms.text("name"): terms for terms in stated}
    contracts: dict[str | None, float] = {n: t.positive("contracts") for n, t in lines.items() if "contracts" in t}
    if not contracts:
        whole.refuse(["unit"], "is only used for amounts per contract")
    unit = whole.positive("unit", 1)
    perils = [
        peril
        for terms in whole.tables("peril", ("name", "line", "lines", *_PERIL_KEYS))
        for peril in _perils(terms, replace(files, folder=path.parent))
    ]
    recurring = [_recurring(terms, contracts, unit) for terms in whole.tables("recurring", _RECURRING_KEYS)]
    if not perils and not recurring:
        raise whole.fault("there is nothing to simulate; add a table under a line [[peril]] or [[recurring]].")
    whole.check_distinct("peril", [peril.name for peril in perils])
    whole.check_distinct("recurring amount", [" on ".join(filter(None, (r.name, r.line))) for r in recurring])
    sensitivities = whole.table("sensitivities", SENSITIVITIES)
    if not any(isinstance(peril.source, PerilCurves) for peril in perils):
        sensitivities.refuse(("return_period", "cut"), "needs a peril with a curve")
    if not any(isinstance(peril.source, PerilCurves) and peril.source.curves[0].anchor for peril in perils):
        sensitivities.refuse(["anchor"], "needs a curve with an anchor")
    weather = Weather(
        tuple(perils),
        tuple(recurring),
        contracts,
        {name: statistics.fmean(terms.numbers("history")) for name, terms in lines.items() if "history" in terms},
        unit,
        {key: sensitivities.numbers(key, least=1.01 if key == "cut" else 0.01) for key in sensitivities.values},
    )
    used = weather.lines
    if None in used and (len(used) > 1 or lines):
        raise whole.fault("some losses have a line and some have none; give each peril and recurring amount its line.")
    if lines and (unmatched := sorted(map(str, set(used) ^ set(lines)))):
        raise whole.fault(f"the line {quoted(unmatched[0])} needs both a [[line]] and some loss; check its spelling.")
    return with_factors(weather, *_factors(whole))


def _perils(terms: Settings, files: PerilFiles) -> list[Peril]:
    """Read one [[peril]], or the options. A table with a column of perils gives several."""
    if len(kinds := [key for key in _KEYS_BY_SOURCE if key in terms]) != 1:
        choices = [
            *(["--config"] if isinstance(terms, OptionSettings) else []),
            *(terms.called(key) for key in _KEYS_BY_SOURCE),
        ]
        raise terms.fault(f"give exactly one of {listed(choices)} with {terms.called('frequency')}.")
    kind = kinds[0]
    terms.refuse(
        (key for key in _SOURCE_KEYS if key not in _KEYS_BY_SOURCE[kind]), f"does not apply to {terms.called(kind)}"
    )
    sources: Mapping[str | None, LossSource]
    if kind == "curve" and is_formula(terms.values[kind]):
        sources = {None: formula_curves(terms)}
    elif kind == "curve":
        sources = table_curves(files.table(terms, kind), terms)
    elif kind == "elt":
        sources = read_event_table(files.table(terms, kind), terms)
    elif kind == "history":
        sources = read_history(files.table(terms, kind), terms, files.as_of)
    else:
        sources = {None: SeverityDistribution(*read_distribution(terms, kind, SEVERITIES))}
    if len(sources) > 1:
        terms.refuse(["name"], "would replace the several perils of the table")
    perils = [_peril(terms, terms.text("name", name or _UNNAMED), source) for name, source in sources.items()]
    if "benchmark" not in terms:
        return perils
    shared = {key: terms.values[key] for key in ("cut", "periods") if key in terms}
    others = list(table_curves(files.table(terms, "benchmark"), Settings(shared, terms.place, shared)).values())
    if len(perils) > 1 or len(others) > 1 or len(others[0].lines) > 1 or len(perils[0].source.lines) > 1:
        raise terms.fault(f"{terms.called('benchmark')} compares one curve with one other; split the tables.")
    return [replace(perils[0], benchmark=others[0])]


def _peril(terms: Settings, name: str, source: LossSource) -> Peril:
    """Give a source of losses its count distribution, its lines, its factors and its cap."""
    tail_index = math.inf
    if isinstance(source, PerilCurves):
        count = curve_count(terms, source)
    elif isinstance(source, SeverityDistribution):
        count, tail_index = read_count(terms), source.tail_index
    else:
        count = dispersed_count(float(source.rates.sum()), read_dispersion(terms))
        tail_index = 1 / source.tail.shape if source.tail and source.tail.shape > 0 else tail_index
    if tail_index <= 2 and "cap" not in terms:
        warn(
            phrase(
                "{name}: the losses have no finite {own_moment}, so the simulated mean settles slowly if at all, "
                "and its standard error is too small; {option} bounds an event's loss.",
                name=name if name != _UNNAMED or "name" in terms else phrase("Simulated events"),
                own_moment=phrase("mean", context="moment")
                if tail_index <= 1
                else phrase("variance", context="moment"),
                option=terms.called("cap"),
            )
        )
    shares: dict[str | None, float] = dict.fromkeys(source.lines, 1)
    if source.lines != (None,):
        terms.refuse(("line", "lines"), "would replace the lines of the table")
    elif "line" in terms:
        terms.refuse(["lines"], "cannot go with line")
        shares = {terms.text("line"): 1}
    elif "lines" in terms:
        if not terms.values["lines"] or not isinstance(terms.values["lines"], Mapping):
            raise terms.error("lines", "each line's multiple of the loss, as { household = 1, commercial = 0.2 }")
        shares = {line: terms.table("lines").positive(line) for line in terms.values["lines"]}
    inflation, climate = _factors(terms)
    scales = tuple(share * inflation for share in shares.values())
    cap = terms.positive("cap", math.inf)
    return Peril(name=name, source=source, count=count, lines=tuple(shares), scales=scales, climate=climate, cap=cap)


def _recurring(terms: Settings, contracts: Mapping[str | None, float], unit: float) -> RecurringLoss:
    """Read one [[recurring]]."""
    line = terms.text("line") if "line" in terms else None
    if "history" in terms:
        terms.refuse(("mean", "std_dev"), "is already given by history")
        if len(past := terms.numbers("history")) < 2 or not any(past):
            raise terms.error("history", "the amounts of two or more years")
        mean, std_dev = statistics.fmean(past), statistics.stdev(past)
    else:
        mean, std_dev = terms.positive("mean"), terms.number("std_dev")
    factor = math.prod(_factors(terms))
    if terms.flag("per_contract"):
        if line not in contracts:
            raise terms.fault("per_contract needs a line whose [[line]] gives its contracts; add them.")
        factor *= contracts[line] / unit
    distribution = terms.text("law", "gamma", among=("gamma", "lognormal", "normal"))
    if distribution == "normal" and std_dev > mean / 2:
        warn(
            phrase(
                "{place}: a normal distribution this wide is often negative; such years count as 0, "
                "which raises the mean.",
                place=terms.place,
            )
        )
    return RecurringLoss(terms.text("name", "recurring"), line, distribution, mean, std_dev, factor)
