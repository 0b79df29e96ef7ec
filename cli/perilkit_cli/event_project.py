"""Project what a storm will cost, from its first days."""

import functools
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from typer import Option

from perilkit.errors import DataError, UsageError
from perilkit.messages import phrase
from perilkit_cli import options
from perilkit_cli.event_options import EventInputs
from perilkit_cli.option_numbers import amount_or_word
from perilkit_cli.options import number_or_word, split

if TYPE_CHECKING:
    import polars as pl

    from perilkit.publish.report import Report
    from perilkit.tables.reader import Table
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View

Shown = Literal[
    "projections",
    "backtest",
    "accuracy",
    "path",
    "development",
    "clusters",
    "elbow",
    "events",
    "budget",
    "change",
    "split",
    "draws",
]


@options.with_shared_options
def command(
    job: "Job",
    inputs: EventInputs,
    event: Annotated[list[str] | None, Option(metavar="IDS", help="Only these events. Default: all.")] = None,
    day: Annotated[
        int | None, Option(metavar="N", max=100_000, help="Project as on this day after each event's start.")
    ] = None,
    method: Annotated[
        Literal["naive", "classic", "improved", "model", "best", "all"] | None,
        Option(help="How to project. Default: best, or model with --model."),
    ] = None,
    model: Annotated[Path | None, Option(metavar="FILE", help="A model from perilkit fit event-claims.")] = None,
    exclude: Annotated[list[str] | None, Option(metavar="IDS", help="Events not to learn from.")] = None,
    overrides: Annotated[
        list[str] | None,
        Option("--set", metavar="FACTOR=X,...|FILE", help="Your own factors, or a table of them by event_id."),
    ] = None,
    prior: Annotated[
        str | None, Option(metavar="AMOUNT|FILE", help="A hazard model's estimate, blended in early on.")
    ] = None,
    holidays: Annotated[
        str,
        Option(
            metavar="COUNTRY|none|FILE",
            help="The days on which the office is shut: those of belgium, england, france, germany, italy, "
            "spain or us, or a file of dates.",
        ),
    ] = "france",
    large: Annotated[
        float | None,
        Option(metavar="AMOUNT", help="The large-claim threshold. Default: 20 times the event's mean cost."),
    ] = None,
    clusters: Annotated[
        int | None,
        Option(
            metavar="K",
            max=10_000,
            help="How many groups of similar past events the improved method uses; 1 pools them all. Default: 3.",
        ),
    ] = None,
    no_nil_by_peril: Annotated[
        bool, Option("--no-nil-by-peril", help="In the improved method, use one nil rate for all perils.")
    ] = False,
    no_drift: Annotated[
        bool, Option("--no-drift", help="In the improved method, leave the mean cost undeveloped.")
    ] = False,
    retention: Annotated[
        float | None, Option(metavar="AMOUNT", help="Give the chance that each event's ultimate passes this amount.")
    ] = None,
    limit: Annotated[
        float | None,
        Option(metavar="AMOUNT", help="With --retention, a layer: give its expected recovery and the net cost."),
    ] = None,
    previous: Annotated[
        Path | None, Option(metavar="FILE", help="An earlier run's projections, to explain the move since then.")
    ] = None,
    by: Annotated[
        list[str] | None, Option(metavar="COLS", help="Split each estimate by these columns of the claims.")
    ] = None,
    budget: Annotated[
        float | None, Option(metavar="AMOUNT", help="The year's weather budget: what is used and left.")
    ] = None,
    level: options.Level = 0.9,
    show: Annotated[Shown | None, Option(help="Print this table instead of the projections.")] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit event-project claims.csv --events events.csv --movements movements.csv --as-of 2024-11-27

    Project the ultimate cost of each weather event from the events before it, with a range from past errors.
    """
    from perilkit.events import find_events, project_events
    from perilkit.events.holidays import COUNTRIES
    from perilkit.messages import listed, note, quoted, warn

    is_country = holidays.lower() in COUNTRIES
    if not (is_country or holidays in ("none", "-") or Path(holidays).suffix or Path(holidays).exists()):
        raise UsageError(f"--holidays takes {', '.join(COUNTRIES)}, none, or a file of dates.")
    show = show or ("split" if by else None)
    needs_every_table = report or job.writes_every_table
    uses_improved = (
        needs_every_table
        or method in ("improved", "model", "all")
        or model
        or show in ("backtest", "accuracy", "clusters")
    )
    if (clusters or no_nil_by_peril or no_drift) and not uses_improved:
        raise UsageError("--clusters, --no-nil-by-peril and --no-drift are for --method improved.")
    views = (overrides, prior, retention)
    if (
        not needs_every_table
        and show not in (None, "projections", "path", "budget", "change", "split", "draws")
        and any(views)
    ):
        raise UsageError(f"--set, --prior and --retention do not change --show {show}; drop them.")
    if not needs_every_table and (
        (by and show != "split") or (previous and show not in (None, "projections", "change"))
    ):
        raise UsageError(f"--show {show} does not use {'--by' if by and show != 'split' else '--previous'}; drop it.")
    if not needs_every_table and retention and show in ("change", "split", "draws"):
        raise UsageError(f"--show {show} is gross, so --retention does not change it; drop it.")
    if (
        not needs_every_table
        and show in ("events", "development")
        and (any((method, model, exclude, large, budget, limit)) or day is not None)
    ):
        raise UsageError(f"--show {show} describes the data, and takes no option of the projection but --event.")
    data = inputs.event_data(job)
    if show == "events" and not needs_every_table:
        found = find_events(data)
        ids = found["event_id"].to_list()
        if unknown := [name for name in split(event) if name not in ids]:
            raise DataError(
                f"--event {quoted(unknown[0])} is not an event that has started; the latest are {listed(ids[::-1], 5)}."
            )
        job.deliver({"events": lambda: _of_events(found, split(event))})
        return
    by_name = any("=" in item for item in overrides or [])
    result = project_events(
        data,
        only=split(event),
        day=day,
        method=method,
        model=_open_model(job, model) if model else None,
        exclude=split(exclude),
        overrides=_factors(overrides) if by_name else job.open(overrides) if overrides else None,
        prior=None if prior is None else _prior(job, prior),
        holidays=None if is_country else [] if holidays == "none" else _read_days(job, holidays),
        country=holidays if is_country else "france",
        large=large,
        clusters=clusters,
        nil_by_peril=not no_nil_by_peril,
        drift=not no_drift,
        retention=retention,
        budget=budget,
        level=level,
        limit=limit,
        previous=job.open([str(previous)]) if previous else None,
        by=split(by),
    )
    if report or show in (None, "projections", "change", "split"):
        rows = result.projections
        for name, reason in (
            rows.filter(event_id=rows["event_id"][-1]).select("event_id", "reason").drop_nulls().iter_rows()
        ):
            warn(phrase("{name}: {own_reason}.", name=name, own_reason=reason))
        if not (
            rows["ultimate"].count() or rows["ultimate_count"].count() or rows["reason"][-1].startswith("too early")
        ):
            raise DataError(f"nothing could be projected: {rows['reason'][-1]}.")
    for row in filter(_is_net_raised, result.projections.iter_rows(named=True) if limit else ()):
        note(
            f"{row['event_id']}: the ultimate less the expected recovery is "
            f"{row['ultimate'] - row['expected_recovery']:,.0f}, which is under the range of the net cost, so net_cost "
            f"is that range's low end, {row['net_cost']:,.0f}."
        )
    if previous and show != "change":
        for row in result.change.drop_nulls("change").tail(1).iter_rows(named=True):
            note(f"{row['event_id']} has moved by {row['change']:+,.0f} since the previous run; see --show change.")
    if budget and show != "budget":
        for row in result.budget.iter_rows(named=True):
            left = f"{row['left']:,.0f} left" if row["left"] >= 0 else f"overrun by {-row['left']:,.0f}"
            note(f"Budget {row['year']}, by {row['method']}: {row['used']:,.0f} used and {left}.")

    def describe() -> "Report":
        from perilkit.publish.events.projection import event_report

        return event_report(
            result,
            level,
            retention,
            limit=limit,
            has_budget=budget is not None,
            has_change=bool(previous),
            has_split=bool(by),
        )

    is_asked = {"budget": budget, "change": previous, "split": by, "draws": None}
    names = [name for name in get_args(Shown) if is_asked.get(name, True) or show == name]
    names.sort(key=lambda name: not (name == show == "split"))  # the first is shown by default
    tables: dict[str, Any] = {name: functools.partial(getattr, result, name) for name in names}
    tables["development"] = lambda: _of_events(result.development, split(event))
    job.deliver(
        tables,
        view=lambda name: _view(tables[name](), name, level),
        report=describe,
    )


def _of_events(frame: "pl.DataFrame", names: list[str]) -> "pl.DataFrame":
    return frame.filter(frame["event_id"].is_in(names)) if names else frame


def _prior(job: "Job", text: str) -> "float | Table":
    amount = amount_or_word("".join(text.split()))
    return job.open([text]) if isinstance(amount, str) or Path(text).exists() else float(amount)


def _factors(items: list[str] | None) -> dict[str, Any]:
    factors = {name: number_or_word(text) for name, _, text in (item.partition("=") for item in split(items))}
    if len(factors) < len(split(items)) or any(isinstance(value, str) for value in factors.values()):
        raise UsageError("--set takes each factor once, with a decimal point, as in --set count_factor=2.2.")
    return factors


def _read_days(job: "Job", location: str) -> list[date]:
    from perilkit.tables.forms import Kind

    table = job.open([location])
    return table.read({"day": (table.find("date") or table.columns[0], Kind.DATE)})["day"].drop_nulls().to_list()


def _view(frame: "pl.DataFrame", name: str, level: float) -> "View":
    """Lay out a table for a terminal, with the newest event's parts under the projections."""
    import polars as pl

    from perilkit.tables.display import chance_text
    from perilkit_cli.terminal import View

    if name not in ("projections", "path"):
        return View(frame)
    amounts = (
        ["incurred", "ultimate", "low", "high"]
        if frame["incurred"].count()
        else ["ultimate_count", "count_low", "count_high"]
    )
    caption, last = f"low and high: {level * 100:g}% range.", frame.row(-1, named=True)
    if last["ultimate"] is not None:
        caption += (
            f"\n{last['event_id']}: paid {last['paid']:,.0f} + case reserves {last['case_reserves']:,.0f} + "
            f"development on known claims {last['known_development']:,.0f} + late claims {last['late_claims']:,.0f}."
        )
    if last["exceedance_probability"] is not None:
        caption += f"\nIts chance of passing the retention is {chance_text(last['exceedance_probability'])}."
    if last.get("net_cost") is not None:
        caption += f"\nExpected recovery {last['expected_recovery']:,.0f}; net cost {last['net_cost']:,.0f}."
        if _is_net_raised(last):
            caption += " The net cost is held at the low end of its range, so they add up to more than the ultimate."
    columns = ["event_id", "method", "day", "reported", *amounts, "reason"]
    totals = frame.group_by("method").agg(
        pl.when(~pl.col(n).has_nulls()).then(pl.col(n).sum()) for n in ["reported", *amounts[:-2]]
    )
    is_summed = name == "projections" and frame["event_id"].n_unique() > 1
    return View(
        frame.select(columns),
        ["method"] if is_summed else [],
        totals if is_summed else None,
        alike=True,
        caption=caption,
    )


def _is_net_raised(row: dict[str, Any]) -> bool:
    """Tell whether the ultimate less the mean recovery fell under the net cost's range, and was raised to it."""
    return row.get("net_cost") is not None and row["net_cost"] > row["ultimate"] - row["expected_recovery"] + 0.5


def _open_model(job: "Job", path: Path) -> Any:
    from perilkit.events.claim_model.model import rebuild

    return job.open_model(path, {"event-claims": rebuild})
