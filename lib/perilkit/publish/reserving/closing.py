"""The report of `close`: the booked figure and its movement, then the origins, the methods and the reasons."""

import re
from collections.abc import Sequence
from functools import partial

import polars as pl

from perilkit.messages import phrase
from perilkit.publish.charts import bridge_chart
from perilkit.publish.grids import Grid, heading, tabulate, with_total
from perilkit.publish.language import localised, recognised, separator, tr, tr_count, translated
from perilkit.publish.report import Block, Headline, Report, Section, paragraph
from perilkit.publish.reserving.workings.booking import close_workings
from perilkit.reserving.closing.movement import TERMS
from perilkit.reserving.closing.provisions import FOOTING, PROVISIONS
from perilkit.reserving.closing.results import Close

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
    answer += _bridge(close) if has_previous else []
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
    return float(close.bridge.filter(years="prior").select((pl.col("experience") + pl.col("assumptions")).sum()).item())


def _in_words(close: Close, total: dict[str, float]) -> str:
    if "booked" not in total:
        return tr("IBNR is {ibnr:money}. Without paid amounts, the unpaid claims are unknown.", ibnr=total["ibnr"])
    text = tr("The reserve booked at {day} is {booked:money}.", day=close.as_of, booked=total["booked"])
    moved = prior = ""
    if close.previous_booked is not None:
        change, rise = total["booked"] - close.previous_booked, _prior_years(close)
        moved = tr(
            "It is up {change:money} since {day}." if change >= 0 else "It is down {change:money} since {day}.",
            change=abs(change),
            day=close.previous_as_of,
        )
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
    return paragraph(text, moved, made, net, prior)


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


def _since_previous(close: Close, segments: Sequence[str]) -> list[Block]:
    by_years = close.bridge.group_by("years").agg(pl.sum(*TERMS)).sort("years", descending=True)
    caption = tr(
        "The movement of each earlier origin, beside what the ultimate and pattern booked then led one to expect."
    )
    return [
        _grid(by_years, tr("The movement of the unpaid claims"), ()),
        _grid(close.expected, tr("Actual against expected"), segments, caption, may_sum=False),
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


def _rule_text(text: str) -> str:
    """Translate a rule's keys and values, as in "from age 12; handling rate 0.04"."""
    parts = []
    for part in text.split("; "):
        key = next((key for key in _KEYS if part.startswith(f"{key} ")), "")
        value = part.removeprefix(key).strip()
        if key == "weights":
            value = re.sub(r"[a-z-]+(?= =)", lambda found: _method_name(found[0]), value)
        if key not in _NAMING_KEYS and (key or text == "all"):
            value = re.sub(r"\d+\.\d+", lambda found: localised(found[0]), recognised(value, "rule"))
        parts.append(f"{translated(key)} {value}".strip())
    return separator(";").join(parts)
