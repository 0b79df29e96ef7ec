"""The table of reports: reading it, and setting aside the files that cannot stand for a claim."""

from datetime import date

import polars as pl

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reconciling.claims import known_meanings
from perilkit.book.vocabulary import meanings
from perilkit.errors import DataError
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.keys import KeyRule, normalised_key
from perilkit.tables.reader import Table

_AMOUNTS = (*ITEMS, "total", "deductible", "depreciation", "immediate", "deferred", "indemnity")
_TEXTS = ("file", "status", "reason", "policy_id", "version", "indemnified", "basis", "sha256")
DESCRIPTIONS = ("rooms", "occupant", "damaged_rooms", "convention")
_OPTIONAL = {
    **dict.fromkeys((*_AMOUNTS, "rooms"), (Kind.NUMBER, pl.Float64)),
    **dict.fromkeys((*_TEXTS, *DESCRIPTIONS[1:]), (Kind.TEXT, pl.String)),
    **dict.fromkeys(("visit_date", "loss_date"), (Kind.DATE, pl.Date)),
}
_STATUSES = {"ok": "^ok$", "review": "^review$", "not_report": "^not report$", "error": "^error$"}
_ANSWERS = {"yes": "^(true|vrai|yes|oui|y|o|1|1 0)$", "no": "^(false|faux|no|non|n|0|0 0)$"}
_BASES = {basis: f"^{basis.replace('-', ' ')}$" for basis in ("gross", "net", "gross-ex-vat", "net-ex-vat")}
# Orders the reports of one day; an unknown title counts as an initial one.
_TITLE_RANKS = {"0": "provis|prelimin", "2": "suppl|compl", "3": "correct|rectif|amend", "4": "final|definiti"}
_INITIAL_RANK = "1"
_ROUNDING = 0.05  # the gap allowed between a total and the sum of its items


def read_reports(table: Table, keys: KeyRule, as_of: date | None) -> pl.DataFrame:
    """Read the reports, with every optional column. `total` is null for a file without a valuation."""
    found = {name: table.require(name) for name in _OPTIONAL if table.find(name)}
    if not found.keys() & {*ITEMS, "total"}:
        raise DataError(
            f"{table.name} has none of {listed([*ITEMS, 'total'])}; it has {listed(table.columns, 25)}; "
            "name the amounts with --col finishes=NAME and so on."
        )
    dated = _date_column(table, is_needed=bool(as_of))
    frame = table.read(
        {
            "claim_id": (table.require("claim_id"), Kind.TEXT),
            **({"report_date": (dated, Kind.DATE)} if dated else {}),
            **{name: (column, _OPTIONAL[name][0]) for name, column in found.items()},
        }
    )
    frame = frame.with_columns(pl.lit(None, _OPTIONAL[name][1]).alias(name) for name in _OPTIONAL if name not in found)
    frame = frame.with_columns(
        known_meanings(table, frame, "status", _STATUSES, f"write {listed(_STATUSES)}").fill_null("ok"),
        known_meanings(table, frame, "indemnified", _ANSWERS, "write yes or no"),
        known_meanings(table, frame, "basis", _BASES, f"write {listed(_BASES)}"),
        pl.coalesce("report_date" if dated else pl.lit(None, pl.Date), "visit_date").alias("report_date"),
        pl.coalesce("file", pl.format("row {}", table.places(pl.col(ROW))["row"])),
        needs_date=bool(dated) or "visit_date" in found,
        key=normalised_key(frame["claim_id"], keys),
        policy_key=normalised_key(frame["policy_id"], keys),
        title_rank=meanings(frame["version"], _TITLE_RANKS).fill_null(_INITIAL_RANK),
    )
    if as_of:
        is_known = (pl.col("report_date") <= as_of).fill_null(pl.col("status").is_in(["not_report", "error"]))
        if hidden := frame.filter(~is_known).height:
            note(f"Hidden by --as-of: {counted(hidden, 'report')} dated later, or undated.")
        frame = frame.filter(is_known)
    return _with_totals(_on_one_basis(table, frame))


def _date_column(table: Table, *, is_needed: bool) -> str | None:
    roles = ["report_date"] if "report_date" in table.options.columns else ["adjuster_date", "report_date", "date"]
    if role := next(filter(table.find, roles), None):
        return table.require(role)
    if not table.find("visit_date"):
        if is_needed:
            return table.require("report_date")
        warn(
            phrase(
                "{name} has no report_date, so earlier rows are taken as older; see --col report_date=NAME.",
                name=table.name,
            )
        )
    return None


def _on_one_basis(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Refuse a mix of gross and net amounts, and add `to_depreciate`, the depreciation still to be taken off.

    A report that gives no VAT is marked ex-vat whatever the basis asked for, so those may come with the others.
    """
    bases = frame.filter(status="ok")["basis"].drop_nulls()
    if bases.str.starts_with("net").n_unique() > 1:
        raise DataError(
            f"{table.name} mixes the bases {listed(bases.unique().sort())}; extract all the reports with one --basis."
        )
    if untaxed := int(bases.str.ends_with("ex-vat").sum()):
        warn(
            phrase(
                "{name} has {reports} without VAT, of {total:,}; their amounts stay so, "
                "and agree only with payments without VAT (see --allow stated_only).",
                name=table.name,
                reports=counted(untaxed, "report"),
                total=bases.len(),
            )
        )
    is_net = pl.col("basis").fill_null(pl.lit(bases.first(), pl.String)).str.starts_with("net")
    depreciation = pl.col("depreciation").abs()
    deferred = pl.coalesce("deferred", pl.col("indemnity") - pl.col("immediate"), 0.0)
    # Costs that are paid on invoice may be deferred too, and are already in the damage.
    has_costs = (deferred > depreciation) & (depreciation > 0) & pl.col("immediate").is_not_null()
    return frame.with_columns(
        depreciation,
        pl.col("deductible").abs(),
        deferred=pl.when(has_costs).then(depreciation).otherwise(deferred),
        to_depreciate=pl.when(is_net).then(0.0).otherwise(depreciation.fill_null(0)),
    )


def _with_totals(frame: pl.DataFrame) -> pl.DataFrame:
    """Make each total the sum of its items. One written otherwise goes to review, unless the deductions explain it."""
    is_split = pl.any_horizontal(pl.col(ITEMS).is_not_null())
    frame = frame.with_columns(summed=pl.when(is_split).then(pl.sum_horizontal(ITEMS).round(2)))
    excess, deductible, depreciation = pl.col("summed") - pl.col("total"), pl.col("deductible"), pl.col("depreciation")
    is_explained = pl.any_horizontal(
        ((excess - taken).abs() <= _ROUNDING).fill_null(False)
        for taken in (0, deductible, depreciation, deductible + depreciation)
    )
    is_doubted = excess.is_not_null() & ~is_explained & (pl.col("status") == "ok")
    doubt = pl.format("its items add up to {}, and its total is {}", money("summed"), money("total"))
    return frame.with_columns(
        pl.when(is_split).then(pl.col(ITEMS).fill_null(0)),
        status=pl.when(is_doubted).then(pl.lit("review")).otherwise("status"),
        reason=pl.when(is_doubted).then(doubt).otherwise("reason"),
        total=pl.coalesce("summed", "total"),
    )


def link_reports(reports: pl.DataFrame, claims: pl.DataFrame) -> pl.DataFrame:
    """Give each file its `claim`, and sort each claim's reports from the oldest.

    A file that is set aside also gets `unfit_as`, its outcome, and `unfit_because`.
    """
    theirs = claims.select("key", "claim", "last_payment", own_policy="policy_key", own_loss="loss_date")
    frame = reports.join(theirs, "key", "left", maintain_order="left").sort(
        "claim", "report_date", "title_rank", pl.col("status") == "review", ROW
    )
    status, day, text = pl.col("status"), pl.col("report_date"), pl.lit
    stated = pl.col("reason").fill_null("")
    is_copy = (pl.col("sha256").is_not_null() & ~pl.struct("claim", "sha256").is_first_distinct()) | (
        ~pl.struct("claim", "report_date", "title_rank", *ITEMS, "total", "deductible").is_first_distinct()
    )
    is_of_another_claim = (pl.col("policy_key") != pl.col("own_policy")) & (pl.col("loss_date") != pl.col("own_loss"))
    cases = [
        (status == "not_report", "not_report", stated),
        (status == "error", "error", stated),
        (pl.col("key").is_null(), "no_claim_number", text("it gives no claim number")),
        (pl.col("claim").is_null(), "no_such_claim", text("no claim has its number")),
        (is_of_another_claim, "other_claim", text("both its policy and its loss date differ from those of the claim")),
        (pl.col("total").is_null(), "no_valuation", pl.coalesce("reason", text("it has no amounts"))),
        (is_copy, "copy", text("another file has the same bytes, or the same date, title and amounts")),
        (day.is_null() & pl.col("needs_date"), "dates", text("it has no date")),
        (day < pl.col("own_loss"), "dates", pl.format("it is dated {}, before the loss on {}", day, "own_loss")),
        (
            day > pl.col("last_payment"),
            "dates",
            pl.format("it is dated {}, after the last payment on {}", day, "last_payment"),
        ),
    ]
    return frame.with_columns(
        unfit_as=first_that_applies([(test, text(unfit_as)) for test, unfit_as, _ in cases]),
        unfit_because=first_that_applies([(test, unfit_because) for test, _, unfit_because in cases]).replace("", None),
    ).with_columns(
        pl.when(~pl.col("unfit_as").is_in(["not_report", "error", "other_claim"]).fill_null(False)).then("claim")
    )


def money(name: str) -> pl.Expr:
    """Write a column of amounts with two decimals, for a reason."""
    return pl.col(name).round(2).cast(pl.Decimal(38, 2), strict=False).cast(pl.String)


def first_that_applies(cases: list[tuple[pl.Expr, pl.Expr]]) -> pl.Expr:
    """Return the text of the first case whose test holds, or null."""
    return pl.coalesce(pl.when(test).then(text) for test, text in cases)
