"""The report of `close`: the booked figure and its movement, then the origins, the methods and the reasons."""

import re
from collections.abc import Sequence
from functools import partial

import polars as pl

from perilkit.messages import phrase
from perilkit.publish.charts import bridge_chart
from perilkit.publish.grids import Grid, heading, tabulate, with_total
from perilkit.publish.language import localised, recognised, rounded_alike, separator, tr, tr_count, translated
from perilkit.publish.report import Block, Headline, Report, Section, paragraph
from perilkit.publish.reserving.workings.booking import close_workings
from perilkit.reserving.closing.movement import TERMS
from perilkit.reserving.closing.provisions import FOOTING, PROVISIONS
from perilkit.reserving.closing.results import Close

_RISE = pl.col("experience") + pl.col("assumptions")  # of an ultimate, in the bridge
_SHEETS = ("totals", "origins", "methods", "patterns", "provisions", "selections")
_METHODS = {
    "paid": phrase("chain ladder on paid"),
    "incurred": phrase("chain ladder on incurred"),
    "paid-bf": phrase("BF on paid"),
    "incurred-bf": phrase("BF on incurred"),
    "expected": phrase("expected loss ratio"),
    "claims": phrase("claim by claim"),
    "selected": phrase("selected", context="close"),
    "manual": phrase("manual"),
    "event": phrase("event's projection"),
    "as it stands": phrase("as it stands"),
    "floor at incurred": phrase("floor at incurred"),
}
# The keys of a rule, as `Close.selections` spells them. The values of the first four are the user's own names.
_NAMING_KEYS = (phrase("segment"), phrase("origin"), phrase("borrow"), phrase("exclude valuations"))
_KEYS = (
    *_NAMING_KEYS,
    *(phrase("measure"), phrase("from age"), phrase("to age"), phrase("average"), phrase("last", context="rule")),
    *(phrase("exclude extremes"), phrase("exclude"), phrase("factors"), phrase("interpolate"), phrase("tail")),
    *(phrase("weights"), phrase("loss ratio"), phrase("ultimate"), phrase("floor at incurred")),
    *(phrase("handling rate"), phrase("quota share")),
)


def close_report(close: Close) -> Report:
    """Describe a close for the person who signs it."""
    totals, has_previous = close.totals, close.previous_as_of is not None
    total = {name: float(totals[name].sum()) for name in (*FOOTING, *PROVISIONS) if totals[name].count()}
    segments = totals.columns[: totals.columns.index("paid")]
    answer: list[Block] = [_in_words(close, total)]
    answer += [*_bridge(close), *_prior_years_by_segment(close, segments)] if has_previous else []
    answer.append(_grid(totals.select(*segments, *FOOTING), tr("From payments to the ultimate"), segments))
    if any(total.get(name) for name in ("handling", "discount", "ceded")):
        used = [name for name in PROVISIONS if total.get(name) and (name != "net" or total.get("ceded"))]
        answer.append(_grid(totals.select(*segments, *used), tr("From unpaid claims to the booked reserve"), segments))
    origins = close.origins.with_columns(pl.Series("method", list(map(_method_name, close.origins["method"]))))
    sections = [
        Section(tr("By origin"), [_grid(origins, "", segments)]),
        Section(tr("Methods side by side"), [_methods(close, segments)]),
        Section(tr("Selections and their reasons"), _selections(close)),
    ]
    if has_previous:
        sections.insert(0, Section(tr("Since the previous close"), _since_previous(close, segments)))
    sheets = [*_SHEETS, *(("expected", "bridge") if has_previous else ())]
    data = {name: getattr(close, name) for name in sheets}
    subtitle = tr("Closed at {day}", day=close.as_of)
    workings = partial(close_workings, close, _method_name)
    return Report(tr("Reserves", context="close"), subtitle, answer, _headlines(close, total), sections, data, workings)


def _headlines(close: Close, total: dict[str, float]) -> list[Headline]:
    if "booked" not in total:
        return [Headline("IBNR", total["ibnr"])]
    figures = [
        Headline(
            tr("Booked reserve"),
            total["booked"],
            remark=tr("of which IBNR {ibnr:money}", ibnr=total["ibnr"]) if "ibnr" in total else "",
        )
    ]
    if close.previous_booked is not None:
        since, prior = tr("since {day}", day=close.previous_as_of), _prior_years(close)
        figures.append(Headline(tr("Movement"), total["booked"] - close.previous_booked, remark=since, is_change=True))
        label = tr("Prior years' strengthening") if prior > 0 else tr("Prior years' release")
        figures.append(Headline(label, abs(prior), remark=since))
    return figures + ([Headline(tr("Net of reinsurance"), total["net"])] if total.get("ceded") else [])


def _prior_years(close: Close) -> float:
    """Return the rise in prior years' ultimates, restatements apart."""
    return float(close.bridge.filter(years="prior").select(_RISE.sum()).item())


def _in_words(close: Close, total: dict[str, float]) -> str:
    if "booked" not in total:
        return tr("IBNR is {ibnr:money}. Without paid amounts, the unpaid claims are unknown.", ibnr=total["ibnr"])
    text = tr("The reserve booked at {day} is {booked:money}.", day=close.as_of, booked=total["booked"])
    moved = prior = ""
    if close.previous_booked is not None:
        change, rise = total["booked"] - close.previous_booked, _prior_years(close)
        moved = tr(
            "It is up {change:money} on the {before:money} booked at {day}."
            if change >= 0
            else "It is down {change:money} on the {before:money} booked at {day}.",
            change=abs(change),
            before=close.previous_booked,
            day=close.previous_as_of,
        )
        moved = paragraph(moved, _change_in_parts(close, change))
        prior = tr(
            "Prior years' ultimates rose by {change:money}, restatements apart."
            if rise > 0
            else "Prior years' ultimates fell by {change:money}, restatements apart.",
            change=abs(rise),
        )
    parts = [tr("unpaid claims of {amount:money}", amount=total["unpaid"])]
    parts += [tr("plus {amount:money} to handle them", amount=total["handling"])] * bool(total["handling"])
    parts += [tr("less a discount of {amount:money}", amount=total["discount"])] * bool(total["discount"])
    made = tr("It is made of {parts}, before reinsurance, for the losses that have occurred.", parts=", ".join(parts))
    net = tr("Net of reinsurance, it is {net:money}.", net=total["net"]) if total.get("ceded") else ""
    return paragraph(text, made, net, moved, prior)


def _change_in_parts(close: Close, change: float) -> str:
    """Tie the change in the booked reserve to that of the unpaid claims, which the chart explains."""
    change, claims = rounded_alike(change, float((close.bridge["closing"] - close.bridge["opening"]).sum()))
    if change == claims:
        return ""
    return tr(
        "Of that change, {claims:+money} is in unpaid claims, and {rest:+money} in handling costs and any discount.",
        claims=claims,
        rest=change - claims,
    )


def _grid(table: pl.DataFrame, title: str, segments: Sequence[str], caption: str = "", *, may_sum: bool = True) -> Grid:
    """Tabulate amounts, with their total if there are several rows."""
    amounts = table.select(pl.selectors.float()).columns
    has_total = may_sum and table.height > 1
    rows = with_total(table, amounts) if has_total else table
    words = ["years", "measure"]
    return tabulate(
        rows, title, money=amounts, words=words, keep=segments, context="close", caption=caption, has_total=has_total
    )


def _bridge(close: Close) -> list[Block]:
    moves = {name: float(close.bridge[name].sum()) * (-1 if name == "paid" else 1) for name in TERMS}
    steps = {heading(name, "close"): amount for name, amount in moves.items() if amount or name != "restated"}
    caption = tr("Unpaid claims, before handling costs, discounting and reinsurance.")
    return [bridge_chart(tr("Why the unpaid claims moved"), steps, caption)]


def _prior_years_by_segment(close: Close, segments: Sequence[str]) -> list[Block]:
    """Tabulate each segment's release: what was held for prior years, less what has been paid and is still held."""
    prior = close.bridge.filter(years="prior")
    if not segments or prior.is_empty():
        return []
    shown = [name for name in ("opening", "new_claims", "restated") if name == "opening" or prior[name].abs().sum()]
    rows = prior.select(*segments, *shown, "paid", "closing", release=-_RISE)
    return [_grid(rows, tr("Prior years' release (+) or strengthening (-)"), segments)]


def _since_previous(close: Close, segments: Sequence[str]) -> list[Block]:
    by_years = close.bridge.group_by("years").agg(pl.sum(*TERMS)).sort("years", descending=True)
    caption = tr(
        "The movement of the earlier origins, beside what the ultimates and patterns booked then led one to expect. "
        "The Excel report and --out-dir have each origin."
    )
    compared = close.expected.drop_nulls(["expected", "actual"])
    summed = compared.group_by(*segments, "measure", maintain_order=True).agg(pl.selectors.float().sum())
    return [
        _grid(by_years, tr("The movement of the unpaid claims"), ()),
        _grid(summed, tr("Actual against expected"), segments, caption, may_sum=False),
    ]


def _method_name(mix: str | None) -> str:
    """Spell out a method, or a mix such as "25% paid + 75% incurred"."""
    parts = (re.split(r"(?<=%) ", part) for part in (mix or "").split(" + "))
    return " + ".join(
        " ".join([*map(localised, share), translated(_METHODS.get(name, name))]) for *share, name in parts
    )


def _methods(close: Close, segments: Sequence[str]) -> Grid:
    methods = close.methods
    labels = methods.columns[: methods.columns.index("method")]
    side_by_side = methods.pivot("method", index=labels, values="ultimate", maintain_order=True)
    side_by_side = side_by_side.select(pl.exclude("selected"), "selected")
    names = {name: (text := _method_name(name))[0].upper() + text[1:] for name in side_by_side.columns[len(labels) :]}
    return tabulate(side_by_side, tr("Ultimates"), money=names, keep=segments, headings=names)


def _selections(close: Close) -> list[Block]:
    rows = [
        (recognised(rule.capitalize()), _rule_text(scope), _rule_text(selection), reason)
        for rule, scope, selection, reason in close.selections.iter_rows()
    ]
    blocks: list[Block] = [tabulate(pl.DataFrame(rows, close.selections.schema, orient="row"))] if rows else []
    defaults = close.methods["reason"].str.extract(r"^default: ([^;]*)").drop_nulls().value_counts().sort("reason")
    blocks += [
        tr_count(
            "By default, for {count:,} origin: {reason}.",
            "By default, for {count:,} origins: {reason}.",
            count,
            reason=recognised(reason),
        )
        for reason, count in defaults.iter_rows()
    ]
    return blocks or [tr("Nothing was selected.")]


def _choice_in_words(key: str, value: str) -> str:
    """Word a choice of numbers as an actuary would say it; or return nothing, if its key and value will do."""
    if key == "weights" and (weights := re.findall(r"([a-z-]+) = ([\d.e-]+)(?=,|$)", value)):
        mix = " + ".join(f"{float(weight) * 100:.4g}% {name}" for name, weight in weights)
        return _method_name(mix if weights[1:] else weights[0][0])
    if not re.fullmatch(r"\d+(\.\d+)?", value):
        return ""
    if key == "last":
        return tr_count("factors from the last diagonal", "factors from the last {count} diagonals", int(float(value)))
    share = float(value) * 100
    return {
        "handling rate": tr("handling costs of {share:.4g}%", share=share),
        "quota share": tr("{share:.4g}% ceded in quota share", share=share),
        "loss ratio": tr("expected loss ratio of {share:.4g}%", share=share),
        "tail": tr("tail factor of {factor:.6g}", factor=float(value)),
        "ultimate": tr("ultimate set at {amount:money}", amount=float(value)),
    }.get(key, "")


def _rule_text(text: str) -> str:
    """Translate a rule's keys and values, as in "from age 12; handling rate 0.04"."""
    parts = []
    for part in text.split("; "):
        key = next((key for key in _KEYS if part.startswith(f"{key} ")), "")
        value = part.removeprefix(key).strip()
        if worded := _choice_in_words(key, value):
            parts.append(worded)
            continue
        if key not in _NAMING_KEYS and (key or text == "all"):
            value = re.sub(r"\d+\.\d+", lambda found: localised(found[0]), recognised(value, "rule"))
        parts.append(f"{translated(key)} {value}".strip())
    return separator(";").join(parts)
