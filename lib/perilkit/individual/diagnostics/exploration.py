"""Tables to look at before trusting any fit."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from perilkit.individual.panel.claim_periods import Panel
from perilkit.individual.panel.claim_state import Status
from perilkit.individual.panel.features import Feature, quantile_bands
from perilkit.tables.forms import as_text

_BANDS = 5  # of a number, in the table of rates


def panel_table(panel: Panel, states: Sequence[str]) -> pl.DataFrame:
    """Tabulate the panel: a row a claim and period."""
    claims, periods = panel.histories.claims, panel.periods
    columns = {
        "claim_id": claims["claim_id"].gather(panel.claim),
        "origin": periods.origin_labels(panel.origin).gather(panel.claim),
        "development": panel.development,
        "valuation": periods.ends(panel.period),
        "paid": panel.paid.round(6),
        "incurred_change": panel.incurred_change.round(6),
        "case_reserve": panel.reserve.round(6),
        "is_open": panel.is_open,
        "paid_to_date": panel.paid_to_date.round(6),
        "payments_to_date": panel.to_date(panel.paid != 0).astype(int),
    }
    table = pl.DataFrame(columns).drop([] if panel.histories.has_reserves else ["incurred_change", "case_reserve"])
    names = [f"{name}_state" if name in columns else name for name in states]
    return table.with_columns(panel.states[f"state_{place}"].alias(name) for place, name in enumerate(names))


def rates(panel: Panel, features: Sequence[Feature], states: Sequence[str]) -> pl.DataFrame:
    """Tabulate what happened in a period by what was known before it. Closed claims count only when they moved."""
    status = np.where(panel.is_first, Status.NEW, panel.previous(panel.is_open))
    revised = np.sign(panel.previous(panel.incurred_change)).astype(int) + 1
    splits = {
        "development": pl.Series(panel.development),
        "previous status": pl.Series([each.name.lower() for each in Status]).gather(status),
        "previous payment": pl.Series(["no", "yes"]).gather((panel.previous(panel.paid) != 0).astype(int)),
        **(
            {"previous revision": pl.Series(["down", "none", "up"]).gather(revised)}
            if panel.histories.has_reserves
            else {}
        ),
    }
    for place, name in enumerate(states):
        splits[f"previous {name}"] = panel.states[f"state_{place}"].shift().set(pl.Series(panel.is_first), None)
    for feature in features:
        column = panel.histories.column(feature.name)
        if feature.levels is None:
            values = feature.encode(column)
            lows = pl.DataFrame({"value": values, "band": quantile_bands(values, _BANDS)}).select(
                pl.min("value").over("band")
            )
            column = lows.to_series()
        splits[feature.name + " from" * (feature.levels is None)] = column.gather(panel.claim)
    happened = pl.DataFrame({"paid": panel.paid, "is_open": panel.is_open, "change": panel.incurred_change})
    paid = pl.col("paid")
    figures = {
        "rows": pl.len(),
        "payment_rate": (paid != 0).mean(),
        "closing_rate": (~pl.col("is_open")).mean(),
        **({"revision_rate": (pl.col("change") != 0).mean()} if panel.histories.has_reserves else {}),
        "mean_payment": paid.filter(paid != 0).mean().round(4),
    }
    tables = []
    for name, levels in splits.items():
        table = happened.with_columns(level=levels).group_by("level").agg(**figures).sort("level", nulls_last=True)
        tables.append(table.select(pl.lit(name).alias("by"), as_text(table["level"]), *figures))
    return pl.concat(tables)


def correlations(panel: Panel) -> pl.DataFrame:
    """Tabulate Pearson's correlations between what was known before a period and what happened in it."""
    known = {
        "origin": panel.origin[panel.claim],
        "periods_since_report": panel.period - panel.report_period[panel.claim],
        "previous_paid": panel.previous(panel.paid),
        "previous_change": panel.previous(panel.incurred_change),
        "paid_to_date": panel.previous(panel.paid_to_date),
        "case_reserve": panel.previous(panel.reserve),
        "paid": panel.paid,
        "incurred_change": panel.incurred_change,
        "is_open": panel.is_open,
    }
    varied = {name: values for name, values in known.items() if values.min() != values.max()}
    matrix = np.atleast_2d(np.corrcoef(np.array(list(varied.values()), float))).round(10)
    return pl.DataFrame({"variable": list(varied), **dict(zip(varied, matrix, strict=True))})


def missing(panel: Panel, features: Sequence[Feature]) -> pl.DataFrame:
    """Tabulate each column's blanks, and what stands in for them."""
    used, rows = {each.name: each for each in features}, []
    for column in panel.histories.columns.iter_columns():
        feature, blanks = used.get(column.name), column.null_count()
        rule = "not used" if not feature else "mean" if feature.levels is None else "with the rare levels"
        rows.append((column.name, blanks, blanks / len(column), rule))
    return pl.DataFrame(
        rows, {"column": pl.String, "blanks": pl.Int64, "share": pl.Float64, "rule": pl.String}, orient="row"
    )


def large_claims(panel: Panel, threshold: float) -> pl.DataFrame:
    """List the claims whose incurred has ever passed the threshold, largest first."""
    claims = np.flatnonzero(panel.peak_incurred > threshold)
    rows = panel.last_rows[claims]
    columns = {
        "claim_id": panel.histories.claims["claim_id"].gather(claims),
        "origin": panel.periods.origin_labels(panel.origin[claims]),
        "is_open": panel.is_open[rows],
        "paid_to_date": panel.paid_to_date[rows],
        "case_reserve": panel.reserve[rows] + (0 if panel.histories.has_reserves else np.nan),
        "highest": panel.peak_incurred[claims],
        "excess": np.maximum(panel.paid_to_date[rows] + panel.reserve[rows] - threshold, 0),
    }
    table = pl.DataFrame(columns, nan_to_null=True).with_columns(pl.selectors.float().round(6))
    return table.sort("highest", descending=True, maintain_order=True)
