"""Making a peril's cost curves from its settings, and the count distribution that reproduces them."""

import math
from collections.abc import Mapping

import numpy as np
import polars as pl

from perilkit.messages import note, phrase, warn
from perilkit.settings import Settings
from perilkit.tables.reader import Table
from perilkit.treaties.losses.ranking import SOLVENCY_PERIOD
from perilkit.treaties.storms.cost_curves import ANCHOR_PERIOD, FAMILIES, CostCurve, PerilCurves
from perilkit.treaties.storms.distributions import CountDistribution, read_count, read_dispersion, read_distribution
from perilkit.treaties.storms.peril_tables import read_points

# A yearly probability of 1 would take infinitely many storms, so a curve must stop short of 1 year.
_DEFAULT_CUT = 1.5


def is_formula(curve: object) -> bool:
    """Tell whether the setting `curve` gives parameters, as beta:0.9,6 does, and not a table."""
    return isinstance(curve, str) and ":" in curve and curve.partition(":")[0].lower() in FAMILIES


def formula_curves(terms: Settings) -> PerilCurves:
    """Make the curve that the settings give by its parameters."""
    terms.refuse(("fit", "value", "view"), "does not apply to a curve given by its parameters")
    family, parameters = read_distribution(terms, "curve", FAMILIES)
    if family == "mbbefd" and parameters[1] < 1:
        raise terms.error("curve", "mbbefd:B,G with G of 1 or more")
    anchor, period = terms.positive("anchor"), terms.number("anchor_period", ANCHOR_PERIOD, least=2)
    return _with_cut(terms, {None: CostCurve(family, np.empty(0), np.empty(0), anchor, period, parameters)})


def table_curves(table: Table, terms: Settings) -> dict[str | None, PerilCurves]:
    """Make each peril's curves from a table of return periods and losses."""
    points = read_points(table, terms)
    if "anchor" in terms and sum(map(len, points.values())) > 1:
        raise terms.fault(f"{table.name} holds several curves, and {terms.called('anchor')} is for one; split it.")
    return {
        peril: _with_cut(terms, {line: _fitted_curve(table, rows, terms) for line, rows in lines.items()})
        for peril, lines in points.items()
    }


def _fitted_curve(table: Table, points: pl.DataFrame, terms: Settings) -> CostCurve:
    """Check one line's points against the settings, and fit the chosen family to them."""
    family = terms.text("fit", "beta" if "anchor" in terms else "points", among=("points", *FAMILIES))
    period = terms.number("anchor_period", ANCHOR_PERIOD, least=2)
    periods, costs = points["return_period"].to_numpy(), points["loss"].to_numpy()
    anchor, option = terms.positive("anchor") if "anchor" in terms else None, terms.called("anchor")
    if terms.values.get("periods") != "rate":
        fault = f"the return period is {{}}, below 1; if it is 1 / rate, set {terms.called('periods')} to rate"
        table.refuse(points.filter(pl.col("return_period") < 1), fault, "return_period")
    if anchor is None and family == "points":
        terms.refuse(["anchor_period"], f"needs {option}")
    elif anchor is None:
        if periods[-1] != period:
            raise terms.error("anchor", f"the loss at {period:,g} years, where a {family} curve ends")
        anchor = float(costs[-1])
    if anchor is not None:
        is_beyond = (pl.col("loss") > anchor) | (pl.col("return_period") > period)
        fault = f"the loss of {{}} lies beyond the anchor of {anchor:.12g} at {period:,g} years; move the anchor"
        table.refuse(points.filter(is_beyond), fault, "loss")
    curve = CostCurve(family, periods, costs, anchor, period).fitted()
    if family != "points":
        error = math.sqrt(np.mean((curve(periods) - costs) ** 2))
        note(f"{table.name}: fitted {curve}, which misses the points by {error:,.4g} (root mean square).")
        return curve
    if (np.diff(costs) < 0).any():
        if not points["is_as_if"][0]:
            fault = f"the loss falls to {{}} as the return period grows; mend it, or give {option} to fit a curve"
            table.refuse(points.filter(pl.col("loss").diff() < 0), fault, "loss")
        warn(
            phrase(
                "{name}: some rarer storms cost less than commoner ones; such neighbours are averaged.", name=table.name
            )
        )
    if anchor is None:
        how = phrase("{option} with {fit} points extends the curve", option=option, fit=terms.called("fit"))
        (warn if periods[-1] < SOLVENCY_PERIOD else note)(
            phrase(
                "{name}: no storm costs more than the {period:,g}-year one; {own_remedy}.",
                name=table.name,
                period=periods[-1],
                own_remedy=how,
            )
        )
    return curve


def _with_cut(terms: Settings, curves: Mapping[str | None, CostCurve]) -> PerilCurves:
    """Join the lines' curves, with the return period below which storms are left out."""
    periods_are_inverse_rates = terms.text("periods", "probability", among=("probability", "rate")) == "rate"
    floor = 0 if periods_are_inverse_rates else 1
    given = [period for curve in curves.values() for period in curve.periods if period > floor]
    cut = terms.number("cut", min([1 if periods_are_inverse_rates else _DEFAULT_CUT, *given]))
    if cut <= floor:
        raise terms.error("cut", f"a return period above {floor}")
    found = PerilCurves(tuple(curves), tuple(curves.values()), cut, periods_are_inverse_rates)
    if "cut" not in terms:
        first = min((period for curve in curves.values() for period in curve.periods), default=0)
        how = (
            f", the curve being extended below its first point at {first:g}"
            if found.shortest_period < first * 0.999
            else ""
        )
        note(
            f"Storms are drawn down to a return period of {found.shortest_period:.3g} years"
            f"{how} ({terms.called('cut')})."
        )
    return found


def curve_count(terms: Settings, curves: PerilCurves) -> CountDistribution:
    """Return the count distribution with which the simulated occurrence curve is the given one.

    Its mean is 1; `Peril.count_multiple` scales it to the number of storms that the curve needs. The setting
    `dispersion` is the variance over the mean of the yearly number of storms with a cost.
    """
    if "frequency" in terms:
        count = read_count(terms)
        if not count.floored:
            raise terms.fault(
                f"a curve already says how often storms come; drop {terms.called('frequency')}, and give "
                f"{terms.called('dispersion')} for clusters.",
            )
        terms.refuse(("dispersion", "periods"), "does not apply to floored-negbin")
        true_period = 1 / float(count.yearly_probability(np.array(1 / SOLVENCY_PERIOD)))
        warn(
            phrase(
                "floored-negbin counts occurrence twice: the curve's 200-year loss returns every {true_period:.0f} "
                "years.",
                true_period=true_period,
            )
        )
        return count
    dispersion = read_dispersion(terms)
    if dispersion == 1:
        return CountDistribution(1)
    if curves.periods_are_inverse_rates:
        return CountDistribution(1, 1 / curves.shortest_period / (dispersion - 1))
    # A year without a storm has the probability dispersion ** -shape.
    return CountDistribution(1, -math.log1p(-1 / curves.shortest_period) / math.log(dispersion))
