"""What a report is made of. A command describes one; the formats decide how it looks."""

import importlib
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from perilkit import __version__
from perilkit.errors import UsageError
from perilkit.messages import amount_text, listed, phrase
from perilkit.publish.cautions import fact_of, is_housekeeping
from perilkit.publish.grids import Grid as Grid
from perilkit.publish.grids import Kind, tabulate
from perilkit.publish.language import NO_BREAK, localised, money, number, recognised, tr, tr_count
from perilkit.tables.sources import STANDARD_INPUT
from perilkit.tables.writer import whole_file
from perilkit.trace import Input, Step

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from perilkit.publish.workings import Workings


MARK = "perilkit-report"  # in every file's properties; the command line knows an earlier report by it
_WRITERS = {".html": "html", ".docx": "word", ".xlsx": "excel"}
_WARNINGS_ON_FIRST_PAGE = 6
_DATE = re.compile(r"\b\d\d?(er)?\s[^\W\d]+\s\d{4}\b")  # as `date_text` writes one in full


@dataclass(frozen=True)
class Chart:
    """A picture, as a function that draws on Matplotlib axes."""

    title: str
    draw: Callable[["Axes"], None]
    caption: str = ""


class Caution(str):
    """A paragraph that stands out as a warning."""


Block = str | Chart | Grid


@dataclass(frozen=True)
class Headline:
    """A figure at the head of the first page, with a line under it, such as its range."""

    label: str
    value: float
    kind: Kind = "money"
    remark: str = ""
    is_change: bool = False  # it is written with its sign

    @property
    def text(self) -> str:
        if self.kind in ("money", "price"):
            return money(self.value, is_scaled=self.kind == "money", sign="+" * self.is_change)
        return (
            number(self.value, "+" * self.is_change + "z.1%")
            if self.kind == "percent"
            else localised(amount_text(self.value))
        )


def estimate(
    label: str, value: float, low: float | None, high: float | None, level: float, kind: Kind = "money"
) -> Headline:
    """Make the headline of an estimate, with its range, both rounded to what is known."""
    if low is None or high is None or not math.isfinite(low + high):
        return Headline(label, value, kind)
    value, low, high = (rounded(each, low, high) for each in (value, low, high))
    low_text, high_text = (Headline("", each, kind).text for each in (low, high))
    name = range_name(level).replace(" ", NO_BREAK)
    if low_text == high_text == Headline("", value, kind).text:
        return Headline(label, value, kind, tr("the same throughout the {range}", range=name))
    return Headline(label, value, kind, tr("{low} to {high} ({range})", range=name, low=low_text, high=high_text))


def rounded(value: float, low: float | None, high: float | None) -> float:
    """Round a figure to what its range says is known: two digits of the range's width, but at least two of its own.

    >>> rounded(52_135, 7_874, 96_396), rounded(1_234_567, 1_230_000, 1_239_000)
    (52000.0, 1234600.0)
    """
    if low is None or high is None or not (value and high > low and math.isfinite(value + high - low)):
        return value
    return round(value, 1 - math.floor(math.log10(min(high - low, abs(value))))) + 0.0


def three_digits(value: float) -> float:
    """Round an estimate that has no range, such as the mean of simulated years."""
    return float(f"{value:.3g}")


def range_sentence(low: float | None, high: float | None, level: float, kind: Kind = "money") -> str:
    """State the range of the figure just given, rounded; or nothing, if it has none."""
    if low is None or high is None:
        return ""
    start, end = (Headline("", rounded(each, low, high), kind).text for each in (low, high))
    if start == end:
        return tr("Both ends of its {range} are at {amount}.", range=range_name(level), amount=start)
    return tr("Its {range} runs from {low} to {high}.", range=range_name(level), low=start, high=end)


def dates_of_event(start: date | None, end: date | None) -> str:
    """Say when an event was, or nothing if that is unknown."""
    if start is None:
        return ""
    return tr("On {day}", day=start) if end in (None, start) else tr("From {start} to {end}", start=start, end=end)


def dated(subtitle: str, start: date | None, end: date | None) -> str:
    """Add an event's dates to a subtitle, if they are known."""
    return f"{subtitle}. {dates_of_event(start, end)}." if start else subtitle


def paragraph(*sentences: str) -> str:
    """Join the sentences that are not empty."""
    return " ".join(filter(None, sentences))


def name_of(labels: Iterable[object]) -> str:
    """Name a segment by the user's own labels."""
    return ", ".join(tr("(blank)") if label in (None, "") else str(label) for label in labels)


def range_name(level: float) -> str:
    return tr("{level:g}% range", level=level * 100)


@dataclass(frozen=True)
class Section:
    """A heading, and the text, charts and tables under it."""

    heading: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Report:
    """What a report says, whatever its format."""

    title: str
    subtitle: str
    answer: Sequence[Block]  # what a reader who stops here should know
    figures: Sequence[Headline] = ()
    sections: Sequence[Section] = ()
    data: Mapping[str, pl.DataFrame] = field(default_factory=dict)  # whole tables, a sheet each in Excel
    workings: Callable[[], "Workings"] | None = None  # sheets of formulas, which only Excel asks for


@dataclass(frozen=True)
class Provenance:
    """How a report was produced, for its last section."""

    command: str
    options: Mapping[str, str]
    inputs: Sequence[tuple[str, str]]  # name, SHA-256
    messages: Sequence[str]
    warnings: Sequence[str] = ()
    tie_out: pl.DataFrame | None = None  # of the claims and movements that were read
    steps: Sequence[tuple[Input, Step]] = ()  # the earlier runs that wrote its inputs, and theirs
    untraced: Sequence[str] = ()  # the inputs that such a run may have written, but of which there is no record

    def section(self) -> Section:
        made = tr(
            "By {command}, version {version}, on {day}.", command=self.command, version=__version__, day=date.today()
        )
        blocks: list[Block] = [made, *map(_caution, self.warnings)]
        if self.tie_out is not None:
            blocks.append(tie_out_grid(self.tie_out))
        blocks += _options_and_inputs(self.options, self.inputs)
        blocks += [block for table, step in self.steps for block in _earlier_run(table, step)]
        if self.untraced:
            text = tr(
                "No record was found of a perilkit command that wrote {names}, so the trail stops there. Such a table "
                "was made by other means, on another machine or long ago, or is very large, or has been edited.",
                names=listed([*map(_input_name, self.untraced)]),
            )
            blocks.append(text)
        if self.messages:
            blocks += [tr("The command's own log, as it was printed:"), *self.messages]
        return Section(tr("How this was produced"), blocks)

    def cautions(self) -> list[Block]:
        """Return the first page's warnings: the fact of each that may bear on the figures, once."""
        said = [*self.warnings, *(text for step in self._steps_behind_the_figures() for text in step.warnings)]
        facts = list(dict.fromkeys(fact_of(text) for text in said if not is_housekeeping(text)))
        shown: list[Block] = [Caution(tr("Warning: {text}", text=fact)) for fact in facts[:_WARNINGS_ON_FIRST_PAGE]]
        if more := len(facts) - len(shown):
            text = tr_count("{count} more warning is at the end.", "{count} more warnings are at the end.", more)
            shown.append(Caution(text))
        return shown

    def _steps_behind_the_figures(self) -> list[Step]:
        """Return the earlier runs, but for those that are only compared with, through --previous."""
        unseen, found = {table.checksum: step for table, step in self.steps}, []
        waiting = [(Input(*each), self.options) for each in self.inputs]
        while waiting:
            table, options = waiting.pop(0)
            if table.name != options.get("--previous") and (step := unseen.pop(table.checksum, None)):
                found.append(step)
                waiting += [(each, step.options) for each in step.inputs]
        return found


def _caution(warning: str) -> Caution:
    return Caution(tr("Warning: {text}", text=recognised(warning)))


def _cautions_of(step: Step) -> list[Caution]:
    return [
        Caution(tr("Warning from {command}: {text}", command=step.command, text=recognised(text)))
        for text in step.warnings
    ]


def _options_and_inputs(options: Mapping[str, str], inputs: Sequence[tuple[str, str]]) -> list[Block]:
    def grid(rows: Sequence[tuple[str, str]], *names: str) -> Grid:
        return Grid(pl.DataFrame(list(rows), schema=dict.fromkeys(names, pl.String), orient="row"))

    inputs = [(_input_name(name), checksum) for name, checksum in inputs]
    blocks: list[Block] = [grid(list(options.items()), tr("Option"), tr("Value"))] if options else []
    return blocks + [grid(inputs[at : at + 50], tr("Input"), "SHA-256") for at in range(0, len(inputs), 50)]


def _input_name(name: str) -> str:
    return tr("standard input") if name == STANDARD_INPUT else name


def _earlier_run(table: Input, step: Step) -> list[Block]:
    """Describe the run that wrote one of the inputs."""
    made = tr(
        "The table in {name} (SHA-256 {checksum}…) was last written by {command}, version {version}, on {day}, with "
        "these options and inputs.",
        name=_input_name(table.name),
        checksum=(table.checksum or "")[:12],
        command=step.command,
        version=step.version,
        day=step.day,
    )
    unknown = tr("unknown: a large input, which was piped or has changed since")
    inputs = [(each.name, each.checksum or unknown) for each in step.inputs]
    said = _cautions_of(step) if step.warnings else [tr("It gave no warning.")]
    return [made, *_options_and_inputs(step.options, inputs), *said]


def tie_out_grid(summary: pl.DataFrame) -> Grid:
    caption = tr("Every row that was read is kept, or left out for a reason. Amounts are as the files have them.")
    words = ["table", "outcome", "amount_of"]
    return tabulate(summary, tr("Rows read"), words=words, context="tie-out", caption=caption)


def beyond_their_range(origins: pl.DataFrame) -> str:
    """Say why a simulated reserve lies outside its own range, or nothing if none does. The terminal says it too."""
    outside = origins.filter(~pl.col("reserve").round(2).is_between(pl.col("low").round(2), pl.col("high").round(2)))
    if outside.is_empty():
        return ""
    return phrase(
        "In {origins}, a reserve lies outside its range: it is the mean of all draws, and comes from a few rare ones, "
        "such as a claim that reopens.",
        origins=listed(outside["origin"].unique(maintain_order=True), 5),
    )


def check_extension(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise UsageError(f"--report {path}: the name must end in {', '.join(_WRITERS)}.")


def write_report(report: Report, provenance: Provenance, path: Path) -> None:
    """Write a report in the format that the extension names, whole or not at all."""
    check_extension(path)
    writer = importlib.import_module(f"perilkit.publish.formats.{_WRITERS[path.suffix.lower()]}")
    lead = next((at for at, block in enumerate(report.answer) if not isinstance(block, str)), len(report.answer))
    report = replace(report, answer=[*report.answer[:lead], *provenance.cautions(), *report.answer[lead:]])
    if not _DATE.search(report.subtitle):
        made = tr("Produced on {day}.", day=date.today())
        report = replace(report, subtitle=paragraph(report.subtitle and report.subtitle.removesuffix(".") + ".", made))
    content = writer.render(report, provenance.section())
    with whole_file(path) as stream:
        stream.write(content)
