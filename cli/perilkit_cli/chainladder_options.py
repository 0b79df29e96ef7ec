"""The options of `chainladder` for methods, ranges and rates, and how their text is read."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from perilkit.errors import DataError, UsageError
from perilkit_cli import options
from perilkit_cli.option_numbers import share_or_word
from perilkit_cli.options import GrainName, split

if TYPE_CHECKING:
    from perilkit.reserving.methods.selection import Factors
    from perilkit.tables.reader import Table
    from perilkit_cli.job import Job


@dataclass
class TriangleOptions:
    """Where the triangles are in the input, and how they are laid out. `close` shares these."""

    origin: Annotated[str | None, Option(metavar="COL", help="In your own triangle: the origin periods.")] = None
    dev: Annotated[str | None, Option(metavar="COL", help="In your own long triangle: ages or valuation periods.")] = (
        None
    )
    value: Annotated[
        list[str] | None,
        Option(metavar="COLS", help="The columns of amounts, or which of triangle's measures to project."),
    ] = None
    incremental: Annotated[bool, Option("--incremental", help="The amounts are increments, not cumulative.")] = False
    blank_as_zero: Annotated[bool, Option("--blank-as-zero", help="A blank increment is 0, as in a pivot table.")] = (
        False
    )
    by: options.By = None
    age_unit: Annotated[GrainName | None, Option(help="What your ages count, where the shape does not show it.")] = None
    year_end: options.YearEnd = "12"
    as_of: options.AsOf = None
    cell_range: Annotated[str | None, Option(metavar="RANGE", help="Read only these cells of the sheet: B3:L13.")] = (
        None
    )

    def open(self, job: "Job", files: list[str] | None) -> "Table | dict[str, Table]":
        """Open the files as one table or, if they are given as paid=FILE or have other columns, one a measure."""
        from perilkit.reserving.triangles.measures import standard_measure

        given = files or []
        if given and all(re.match(r"\w+=.", name) and not Path(name.partition("/")[0]).exists() for name in given):
            return {name: job.open([file]) for name, file in options.pairs("FILE", given, "paid=a.csv").items()}
        try:
            return job.open(files)
        except DataError:
            named = {standard_measure(Path(name).name.rpartition("#")[2]) or "": name for name in given}
            if "" in named or not 1 < len(named) == len(given):
                raise
            return {name: job.open([file]) for name, file in named.items()}

    def arguments(self) -> dict[str, Any]:
        month = options.parse_month(self.year_end)
        return {
            "cell_range": self.cell_range,
            "origin": self.origin,
            "development": self.dev,
            "values": split(self.value),
            "by": split(self.by),
            "incremental": self.incremental,
            "blank_as_zero": self.blank_as_zero,
            "age_unit": self.age_unit,
            "year_end": month,
            "as_of": options.parse_as_of(self.as_of, month),
        }


@dataclass
class MethodOptions:
    """The method, and the premiums and loss ratios that some methods need."""

    method: Annotated[
        Literal["chainladder", "bf", "cape-cod", "benktander", "munich", "incremental"],
        Option(help="How to project. bf is Bornhuetter-Ferguson; incremental is a non-standard variant."),
    ] = "chainladder"
    premium: Annotated[
        str | None,
        Option(
            "--premium", "--exposure", metavar="COL|FILE", help="Premium or exposure: a column, or a table by origin."
        ),
    ] = None
    loss_ratio: Annotated[
        str | None,
        Option(metavar="X|COL", help="For bf and benktander, the expected cost of a unit of premium or exposure."),
    ] = None
    loss_ratio_cv: Annotated[
        float | None, Option(metavar="X", help="The loss ratio's coefficient of variation, for the range. Default: 0.")
    ] = None
    iterations: Annotated[
        int | None,
        Option(metavar="N", max=1000, help="How many times benktander applies Bornhuetter-Ferguson. Default: 2."),
    ] = None
    decay: Annotated[
        float | None,
        Option(metavar="X", help="For cape-cod, the weight of a neighbouring origin in the loss ratio. Default: 1."),
    ] = None
    trend: Annotated[str | None, Option(metavar="RATE", help="For cape-cod, the yearly growth of the loss ratio.")] = (
        None
    )

    def arguments(self, job: "Job") -> dict[str, Any]:
        return {
            "method": self.method,
            "premium": open_premium(job, self.premium),
            "loss_ratio": self.loss_ratio and share_or_word(self.loss_ratio),
            "loss_ratio_cv": self.loss_ratio_cv,
            "iterations": self.iterations,
            "decay": self.decay,
            "trend": None if self.trend is None else _rate("--trend", self.trend),
        }


@dataclass
class RateOptions:
    """Rates of inflation and discount."""

    inflation: Annotated[
        str | None, Option(metavar="RATE|FILE", help="Past claims inflation: 0.03, or a table of period and index.")
    ] = None
    future_inflation: Annotated[
        str | None,
        Option(metavar="RATES", help="Inflation in each year ahead; the last goes on. Default: the past rate."),
    ] = None
    discount: Annotated[
        str | None, Option(metavar="RATE|FILE", help="Add present values: 0.025, or a table of maturity and rate.")
    ] = None

    def arguments(self, job: "Job") -> dict[str, Any]:
        past, discount = rate_or_table(job, self.inflation), rate_or_table(job, self.discount)
        future = None
        if self.future_inflation is not None:
            items = split([self.future_inflation])
            # "0,5%" is a decimal comma, not the two rates 0 and 5%.
            if len({item.endswith("%") for item in items}) != 1:
                raise UsageError("--future-inflation: write 0.04,0.025 or 4%,2.5%, with decimal points.")
            future = [_rate("--future-inflation", item) for item in items]
        return {"inflation": past, "future_inflation": future, "discount": discount}


@dataclass
class RangeOptions:
    """The kind of range, and the back-tests of it."""

    interval: Annotated[
        Literal["mack", "mack-lognormal", "bootstrap", "calibrated", "none"] | None,
        Option(
            "--range",
            help="How low and high are set; calibrated allows for model error. "
            "Default: mack, or bootstrap with a premium.",
        ),
    ] = None
    level: options.Level = 0.9
    draws: Annotated[
        int | None, Option(metavar="N", max=10_000_000, help="How many draws the bootstrap makes. Default: 10,000.")
    ] = None
    seed: options.Seed = 1
    one_year: Annotated[bool, Option("--one-year", help="Add the one-year error of Merz and Wüthrich.")] = False
    holdout: Annotated[
        list[str] | None, Option(metavar="N,...", help="How many diagonals each back-test hides. Default: 1,2,3.")
    ] = None
    calibration: Annotated[Path | None, Option(metavar="FILE", help="Your own constants for --range calibrated.")] = (
        None
    )
    jobs: options.Jobs = None
    cluster: options.Cluster = None

    def arguments(self, job: "Job", *, runs_backtests: bool) -> dict[str, Any]:
        hidden = split(self.holdout)
        if not all(re.fullmatch(r"[0-9]{1,6}", item) for item in hidden):
            raise UsageError("--holdout takes numbers of diagonals, such as 1,2,3.")
        if hidden and not runs_backtests:
            raise UsageError("--holdout needs --show backtest or coverage, --report, --out-dir or --calibrate.")
        return {
            "interval": self.interval,
            "level": self.level,
            "draws": self.draws,
            "seed": self.seed,
            "one_year": self.one_year,
            "workers": job.workers(self.jobs, self.cluster),
            "holdout": [int(item) for item in hidden],
            "calibration": self.calibration and job.uses(self.calibration),
        }


def open_premium(job: "Job", premium: str | None) -> "Table | str | None":
    """Open --premium if it names a file, and not a column of the triangle."""
    is_file = premium and not job.first_table.find(premium) and (premium == "-" or re.search(r"[./*]", premium))
    return job.open([premium]) if premium and is_file else premium


def rate_or_table(job: "Job", text: str | None) -> "Table | float | None":
    if text is None:
        return None
    return job.open([rate]) if isinstance(rate := share_or_word(text), str) else rate


def _rate(option: str, text: str) -> float:
    if not isinstance(rate := share_or_word(text), float):
        raise UsageError(f"{option} {text} is not a rate; write 0.03 or 3%.")
    return rate


def parse_factors(job: "Job", text: str) -> "Factors":
    """Read --factors: a list, AGE=FACTOR pairs, or the name of a file."""
    if not re.fullmatch(r"[\d.,=\s-]+", text) or text == "-":
        return job.open([text])
    items = split([text])
    try:
        if "=" in text:
            by_age = {int(age): float(factor) for age, factor in (item.split("=") for item in items)}
            if len(by_age) == len(items):
                return by_age
        # "1,05" is a decimal comma, not the two factors 1 and 5.
        elif len(items) == 1 or "." in text:
            return [float(item) for item in items]
    except ValueError:
        pass
    raise UsageError(f"--factors {text}: write 2.1,1.3 or 12=2.1,36=1.1, with decimal points and each age once.")
