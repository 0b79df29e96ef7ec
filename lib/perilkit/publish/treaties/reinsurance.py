"""The reports of `exceedance` and `reinsure`."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from perilkit.messages import phrase
from perilkit.publish.grids import Grid, tabulate
from perilkit.publish.language import localised, presentation, tr, translated
from perilkit.publish.report import (
    Block,
    Headline,
    Report,
    Section,
    estimate,
    name_of,
    paragraph,
    range_name,
    rounded,
    three_digits,
)
from perilkit.publish.treaties.charts import colours_of, curves_chart, margins_chart, tower_chart
from perilkit.publish.treaties.terms import layer_label, layers_in_words, simulations, source_in_words
from perilkit.trace import Step
from perilkit.treaties import Exceedance, Programme, Reinsurance
from perilkit.treaties.covers.comparison import SAMPLING_LEVEL
from perilkit.treaties.reinsurance import GROSS

KEY_FIGURES = {"mean": phrase("Mean year"), "var_995": phrase("200-year loss"), "tvar_995": phrase("TVaR 99.5%")}
_CURVES = {"aep": phrase("The year's total (AEP)"), "oep": phrase("The year's largest event (OEP)")}
_RETURN_PERIOD_NOTE = phrase("A return period is 1 over the yearly probability of a greater loss.")
_QUOTE_COLUMNS = (
    "premium",
    "reinstatement_premium",
    "refunds",
    "result",
    "negative_result_probability",
    "quoted_rate_on_line",
)
_SHARE_ENDINGS = ("probability", "rate_on_line", "_ratio", "margin_per_capital_saved")
# In the tables of year losses, any other column of decimals is money.
_NOT_MONEY_ENDINGS = ("return_period", "events_a_year", "percentile", "relativity", "shape", "shape_low", "shape_high")
_HEADINGS = {
    "expected_ceded": phrase("Mean recovery"),
    "expected_net": phrase("Mean net loss"),
    "expected_cost": phrase("Mean cost", context="year"),
    "net_var_995": phrase("200-year net loss"),
    "net_tvar_995": phrase("TVaR 99.5%"),
    "cost_var_995": phrase("200-year cost"),
    "cost_tvar_995": phrase("TVaR 99.5%"),
    **{f"{curve}_low": phrase("Low") for curve in ("oep", "aep", "oep_200", "shape")},
    **{f"{curve}_high": phrase("High") for curve in ("oep", "aep", "oep_200", "shape")},
}


def grid(
    frame: pl.DataFrame,
    caption: str = "",
    *,
    title: str = "",
    has_total: bool = False,
    keep: Sequence[str] = (),
    prices: Sequence[str] = (),
    shares: Sequence[str] = (),
) -> Grid:
    """Tabulate figures about years of losses. `keep` are the user's columns, and `shares` further percentages."""
    floats = [name for name, dtype in frame.schema.items() if dtype.is_float()]
    percent = [name for name in floats if name.endswith(_SHARE_ENDINGS) or name in shares]
    periods = [name for name in floats if name.endswith("return_period") and (frame[name] >= 10).all()]
    periods += [name for name in ("return_period", "years") if name in frame.columns and name not in floats]
    return tabulate(
        frame,
        title,
        money=[name for name in floats if not name.endswith(_NOT_MONEY_ENDINGS) and name not in prices],
        # Where losses are in millions the contracts may be too, so the unit of an amount for each is unknown.
        prices=prices if presentation().held_in == "units" else (),
        percent=percent,
        words=["type", "verdict", "test", "setting", "model"],
        keep=keep,
        headings=_HEADINGS,
        places={"events_a_year": 2, "mean_percentile": 0} | dict.fromkeys(periods, 0),
        context="treaties",
        caption=caption,
        has_total=has_total,
    )


def exceedance_report(result: Exceedance) -> Report:
    """Describe the mean year, the two curves and their sampling errors."""
    keys, first = list(result.keys), result.summary.row(0, named=True)
    own = [key for key in keys if key not in ("value", "view", "programme")]
    parts = result.curves.partition_by(keys, as_dict=True) if keys else {(tr("Loss"),): result.curves}
    curves = {name_of(key): rows for key, rows in parts.items()}
    subject, errors = next(iter(curves)) if keys else "", first["std_error"]
    text = paragraph(
        tr(
            "Over {years:,} years, the mean yearly loss of {name} is {mean:money}.",
            years=result.years,
            name=subject,
            mean=first["mean"],
        )
        if keys
        else tr("Over {years:,} years, the mean yearly loss is {mean:money}.", years=result.years, mean=first["mean"]),
        "" if errors is None else tr("Its standard error is {error:money}.", error=errors),
    )
    band = tr("The band is the {range} of sampling error; it leaves out the model's.", range=range_name(result.level))
    ranges = [f"{curve}{side}" for curve in ("aep", "oep") for side in ("", "_low", "_high")]
    caption = tr("Low and high: the {range} of sampling error.", range=range_name(result.level))
    main = result.curves.select(*keys, "return_period", *(name for name in ranges if name in result.curves.columns))
    answer: list[Block] = [text]
    if result.curves["aep"].is_not_null().any():
        note = paragraph(translated(_RETURN_PERIOD_NOTE), band)
        answer += [curves_chart(translated(title), curves, column, note) for column, title in _CURVES.items()]
    # A long table would push the first chart off the first page.
    answer.insert(1 if len(curves) == 1 else 2, grid(main, caption, title=tr("Losses by return period"), keep=own))
    tails = result.curves.select(*keys, "return_period", "^aep_tvar.*$", "^oep_tvar.*$")
    figures = [
        Headline(translated(label), three_digits(first[name]), remark=subject)
        for name, label in KEY_FIGURES.items()
        if first[name] is not None
    ]
    if not keys and len(figures) > 1 and "aep_low" in main.columns:
        for row in main.filter(return_period=200).iter_rows(named=True):
            figures[1] = estimate(figures[1].label, first["var_995"], row["aep_low"], row["aep_high"], result.level)
    return Report(
        tr("Exceedance curves"),
        tr("What a mean year, and a bad one, cost"),
        answer,
        figures,
        [
            Section(tr("The yearly loss"), [grid(result.summary, keep=own)]),
            Section(
                tr("Beyond each return period"),
                [grid(tails, tr("TVaR is the mean of the years that bad or worse."), keep=own)],
            ),
        ],
        {"curves": result.curves, "yearly loss": result.summary},
    )


def reinsurance_report(result: Reinsurance, source: str, steps: Sequence[Step] = ()) -> Report:
    """Describe gross against net and what each programme costs and saves, then the layers of each.

    `source` names the table of losses, and `steps` are the runs that led to it.
    """
    compared = result.programmes
    views = compared["view"].unique(maintain_order=True).to_list() if "view" in compared.columns else [None]
    colours = colours_of(compared["programme"].unique(maintain_order=True))
    answer: list[Block] = [*filter(None, [source_in_words(source, steps)])]
    ranged = compared.hstack(result._sampling_ranges.select("low", "high"))
    if result.blend:
        shares = ", ".join(f"{name} {localised(f'{share * 100:g}%')}" for name, share in result.blend.items())
        answer.append(tr("The losses are a blend of views: {shares}.", shares=shares))
    answer += [text for view in views for text in _in_paragraphs(_of_view(ranged, view), view, result)]
    answer += _uncertainty(ranged, result.years)
    answer += _comparison_grids(compared)
    if len(views) == 1 and compared["capital_saved"].count() > 2:
        answer.append(margins_chart(tr("What each programme saves, and at what margin"), compared.slice(1), colours))
    charts: list[Block] = []
    for view in views:
        parts = _of_view(result.curves, view).partition_by("programme", as_dict=True)
        labels = {name: _curve_name(name, len(result.applied)) for (name,) in parts}
        curves = {labels[name]: rows for (name,), rows in parts.items()}
        charts += [
            curves_chart(
                translated(title) + (f", {view}" if view else ""),
                curves,
                column,
                translated(_RETURN_PERIOD_NOTE),
                [colours[name] for name in labels],
            )
            for column, title in _CURVES.items()
        ]
    gross_curve = _of_view(result.curves, views[0]).filter(programme=GROSS)
    sections = [Section(tr("Gross against net, by return period"), charts)]
    sections += [_programme_section(result, each, gross_curve) for each in result.applied]
    tables = {"programmes": compared, "layers": result.layers, "curves": result.curves}
    if result.blend:
        tables["views"] = result.unblended().programmes
        sections.insert(1, Section(tr("Each view alone"), _comparison_grids(tables["views"])))
    return Report(
        tr("Reinsurance"),
        tr(
            "Gross against net over {years:,} simulated years, and the price of each layer"
            if simulations(steps)
            else "Gross against net over {years:,} years, and the price of each layer",
            years=result.years,
        ),
        answer,
        _headlines(ranged) if len(views) == 1 else [],
        sections,
        tables,
    )


def _curve_name(programme: str, count: int) -> str:
    return tr("Gross") if programme == GROSS else tr("Net") if count == 1 else tr("Net of {name}", name=programme)


def _headlines(compared: pl.DataFrame) -> list[Headline]:
    """Return the gross figures, then those of the one programme, or of the one that costs least of several."""
    gross, nets = compared.row(0, named=True), compared.slice(1)
    figures = [Headline(tr("Mean gross loss"), three_digits(gross["expected_net"]))]
    figures += _bad_year(tr("200-year gross loss"), gross)
    if nets.height == 1 or not nets["expected_cost"].has_nulls():
        net = nets.sort("expected_cost", maintain_order=True).row(0, named=True)
        name = "" if nets.height == 1 else tr("{name}, the cheapest on average", name=net["programme"])
        if net["expected_cost"] is None:
            figures.append(Headline(tr("Mean net loss"), three_digits(net["expected_net"]), remark=name))
        else:
            remark = name or tr("premiums included")
            figures.append(Headline(tr("Mean net cost"), three_digits(net["expected_cost"]), remark=remark))
        figures += _bad_year(tr("200-year net loss"), net, net["programme"] if name else "")
    return figures


def _bad_year(label: str, row: dict[str, Any], name: str = "") -> list[Headline]:
    """Return the headline of a 200-year loss with its range, if there are years enough for one."""
    if row["net_var_995"] is None:
        return []
    figure = estimate(label, three_digits(row["net_var_995"]), row["low"], row["high"], SAMPLING_LEVEL)
    # It keeps the three digits that the text and the tables compare.
    remark = ", ".join(filter(None, [name, figure.remark]))
    return [Headline(label, three_digits(row["net_var_995"]), remark=remark)]


def _uncertainty(ranged: pl.DataFrame, years: int) -> list[Block]:
    if not ranged["high"].count():
        return []
    return [
        tr(
            "The ranges allow only for having {years:,} years to go by. The uncertainty of the model behind those "
            "years comes on top, and is usually much larger.",
            years=years,
        )
    ]


def _of_view(table: pl.DataFrame, view: str | None) -> pl.DataFrame:
    return table if view is None else table.filter(view=view)


def _in_paragraphs(compared: pl.DataFrame, view: str | None, result: Reinsurance) -> list[str]:
    """Say what each programme does under one view, and which of several buys its capital most cheaply."""
    gross, *nets = compared.iter_rows(named=True)
    mean = gross["expected_net"]
    sentences = [
        tr("Under the view '{view}', the mean gross loss is {mean:money}.", view=view, mean=mean)
        if view
        else tr("Over {years:,} years, the mean gross loss is {mean:money}.", years=result.years, mean=mean)
    ]
    paragraphs = []
    for net, programme in zip(nets, result.applied, strict=True):
        name = (
            tr("The programme '{name}'", name=net["programme"])
            if len(nets) > 1
            else tr("Reinsurance", context="subject")
        )
        values = {"name": name, "ceded": net["expected_ceded"], "premium": net["ceded_premium"]}
        sentences.append(
            tr(
                "{name} recovers {ceded:money} a year."
                if net["ceded_premium"] is None
                else "{name} recovers {ceded:money} a year for a premium of {premium:money}.",
                **values,
            )
        )
        sentences.append(layers_in_words(programme.layers))
        values = {"gross": gross["net_var_995"], "net": net["net_var_995"], "cost": net["cost_var_995"]}
        if net["net_var_995"] is not None:
            sentences.append(
                tr(
                    "It takes the 200-year loss from {gross:money} to {net:money}."
                    if net["cost_var_995"] is None
                    else "It takes the 200-year loss from {gross:money} to {net:money} "
                    "({cost:money} with its premiums).",
                    **values,
                )
            )
        if len(nets) > 1 or view:  # or else it is in the headline
            sentences.append(_net_range(net))
        paragraphs.append(paragraph(*sentences))
        sentences = []
    if (priced := compared.drop_nulls("margin_per_capital_saved").sort("margin_per_capital_saved")).height > 1:
        name, rate = priced.select("programme", "margin_per_capital_saved").row(0)
        sentences.append(
            tr(
                "The programme '{name}' pays the least margin for the capital that it saves: {rate:.1%}.",
                name=name,
                rate=rate,
            )
        )
    return paragraphs + sentences


def _net_range(net: dict[str, Any]) -> str:
    if net["high"] is None or net["low"] in (None, net["high"]):
        return ""
    low, high = (rounded(net[side], net["low"], net["high"]) for side in ("low", "high"))
    name = range_name(SAMPLING_LEVEL)
    return tr("The {range} of its 200-year net loss is {low:money} to {high:money}.", range=name, low=low, high=high)


def _comparison_grids(compared: pl.DataFrame) -> list[Block]:
    """Make a table of the net losses and, where the programmes have premiums, one of the whole cost."""
    split, is_priced = (
        compared.columns.index("expected_cost"),
        compared.filter(pl.col("programme") != GROSS)["expected_cost"].count(),
    )
    compared = compared.with_columns(pl.col("programme").replace({GROSS: tr("No reinsurance")}))
    caption = paragraph(
        tr("The result is the recoveries less the ceded premium.") * bool(is_priced),
        tr("TVaR 99.5% is the mean of the worst years, one in 200."),
    )
    losses = compared[:, :split] if is_priced else compared[:, :split].drop("ceded_premium", "result")
    blocks: list[Block] = [grid(losses, caption, title=tr("Losses and recoveries"))]
    if is_priced:
        keys = compared.columns[: compared.columns.index("programme") + 1]
        caption = tr(
            "A year's cost is its net loss with all its premiums, reinstatements included. Capital is the 200-year "
            "cost less the mean one, and the margin is the mean premium less the mean recovery."
        )
        blocks.append(grid(compared.select(*keys, *compared.columns[split:]), caption, title=tr("Cost and capital")))
    return blocks


def _programme_section(result: Reinsurance, programme: Programme, gross: pl.DataFrame) -> Section:
    """Describe one programme: its tower, its terms and its prices."""
    is_alone = len(result.applied) == 1
    prices = result.layers if is_alone else result.layers.filter(programme=programme.name).drop("programme")
    towers = [layer for layer in programme.layers if layer.type == "per-event"]
    keys = prices.columns[: prices.columns.index("layer") + 1]
    labelled = pl.col("layer").replace({layer.name: layer_label(layer) for layer in programme.layers})
    prices = prices.drop("rate_on_line").with_columns(labelled)
    quoted = [name for name in prices.columns if name in _QUOTE_COLUMNS]
    blocks: list[Block] = [tower_chart(tr("The tower"), towers, gross)] if towers else []
    if hours := programme.hours:
        lengths = ", ".join(
            tr("{hours} hours for {peril}", hours=length, peril=peril) if peril else tr("{hours} hours", hours=length)
            for peril, length in hours.items()
        )
        blocks.append(tr("An occurrence lasts {lengths}, in the windows that recover the most.", lengths=lengths))
    terms = programme.terms_table()
    terms = terms.with_columns(labelled, pl.Series("placed", list(map(localised, terms["placed"]))))
    pure = tr("The pure premium, with the reinstatement premiums it brings, meets the mean recovery.")
    blocks += [
        grid(terms, tr("Each step sees the losses net of those before it."), title=tr("Terms")),
        grid(prices.drop(quoted), pure, title=tr("Technical prices")),
    ]
    if any(prices[name].count() for name in quoted):
        caption = tr("The insurer's mean result on each layer.")
        blocks.append(grid(prices.select(*keys, *quoted), caption, title=tr("Quoted prices")))
    return Section(tr("The layers") if is_alone else tr("The programme '{name}'", name=programme.name), blocks)
