"""One run of a command: it opens the inputs, then delivers the tables and the report."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import takewhile
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

from typer import Context

from perilkit import trace
from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, note
from perilkit.tables import ReadOptions, open_table, write_table
from perilkit.tables.reader import Table
from perilkit.tables.sources import Source
from perilkit.tables.writer import Frame, format_of, required_format, whole_file, write_stream
from perilkit.workers import Workers
from perilkit_cli import console, overwriting
from perilkit_cli.file_options import Reading, Writing, pairs
from perilkit_cli.report_options import Wording, warn_of_mixed_units

if TYPE_CHECKING:
    from perilkit.book.profile import Profile
    from perilkit.book.tie_out import TieOut
    from perilkit.publish.report import Report
    from perilkit_cli.terminal import View

# By command, the file that it saves besides tables and reports: the parameter, its option, and the kind of file.
_SAVED_FILES = {
    "fit": ("output", "-o", "model"),
    "inspect": ("save", "--save", "profile"),
    "chainladder": ("calibrate", "--calibrate", "calibration"),
}
# The commands whose input usually comes from another. Their reports say so if they cannot tell which.
_LATER_IN_A_PIPE = ("chainladder", "close", "reinsure", "exceedance", "tariff")


@dataclass(frozen=True)
class _WatchedWorkers(Workers):
    """Workers that record whether they were given any task."""

    # A list rather than a flag, as the class is frozen and may travel to a worker.
    uses: list[bool] = field(default_factory=list)

    def map(self, work: Callable[[Any], Any], items: Any, *, threads: bool = False) -> Iterator[Any]:
        self.uses.append(True)
        return super().map(work, items, threads=threads)


class Job:
    """A command's first argument. It applies the reading and writing options that all commands share."""

    def __init__(
        self,
        context: Context,
        reading: Reading,
        writing: Writing,
        wording: Wording,
        *,
        show: str | None,
        report: Path | None,
    ) -> None:
        self._context, self._writing, self._show, self._report = context, writing, show, report
        self._wording = wording
        self._options = _read_options(reading)
        self._tables: list[Table] = []
        self._models: list[Source] = []
        self._protected: Sequence[str] = ()
        self._has_read_stdin = False
        self.tie_outs: list[TieOut] = []
        self._stated_roles = self._options.columns
        if profile := context.params.get("book"):
            self._options = self.profile.under(self._options)
            self.uses(Path(profile))
        self._workers: _WatchedWorkers | None = None
        if writing.output == Path("-"):
            writing.output = None
        self._check_outputs()
        self._check_what_is_replaced()

    @cached_property
    def profile(self) -> "Profile":
        """What --book says of the files, or else an empty profile."""
        from perilkit.book.profile import Profile, read_profile

        return read_profile(path) if (path := self._context.params.get("book")) else Profile()

    def _check_outputs(self) -> None:
        """Refuse a bad call before the work, not after it."""
        writing = self._writing
        if writing.output and not writing.to:
            if writing.output.suffix.lower() in (".html", ".docx") and "report" in self._context.params:
                raise UsageError(f"-o writes a table; for a document, give --report {writing.output}.")
            required_format(writing.output)
        if writing.output and writing.to and format_of(writing.output) not in (None, writing.to):
            raise UsageError(f"--to {writing.to} disagrees with the name {writing.output}; drop one.")
        if writing.out_dir and not writing.output and (self._show or writing.to == "table"):
            raise UsageError("--out-dir writes every table as a file; drop --show and --to table, or add -o.")
        if writing.to in ("parquet", "arrow") and not (writing.output or writing.out_dir) and sys.stdout.isatty():
            raise UsageError(f"--to {writing.to} would garble the terminal; redirect it, or give -o.")
        if self._report:
            from perilkit.publish.report import check_extension

            check_extension(self._report)
            # Under fit, -o names the model and is not among the writing options.
            output = self._context.params.get("output")
            if output and Path(output).resolve() == self._report.resolve():
                raise UsageError("-o and --report name the same file.")
            self._wording.presentation()
        else:
            self._wording.check_unused()

    def _check_what_is_replaced(self) -> None:
        """Refuse an output whose name is that of another kind of file."""
        given, table = self._context.params, self._writing.output
        if self._report:
            hint = "the option that reads a table is --reports; otherwise " if "reports" in given else ""
            overwriting.check_same_kind("--report", self._report, "report", "old report", hint=hint)
        if table and table.suffix.lower() == ".xlsx":
            overwriting.check_same_kind("-o", table, "workbook", "report", "old report")
        if saved := _SAVED_FILES.get(self._context.command_path.split()[1]):
            name, option, kind = saved
            if given.get(name):
                overwriting.check_same_kind(option, Path(given[name]), kind)

    def open(self, locations: list[str] | None) -> Table:
        """Open one input from its paths or globs, or else from standard input."""
        locations = locations or ["-"]
        for path in map(Path, locations):
            if overwriting.is_stream_of(sys.stdout, path) and not path.stat().st_size:
                raise UsageError(f"{path} is also after >, so the shell has emptied it; restore it, and use -o NAME.")
        if "-" in locations:
            if self._has_read_stdin or locations.count("-") > 1:
                raise UsageError("standard input can stand for only one of the inputs.")
            self._has_read_stdin = True
            if sys.stdin.isatty():
                note("Waiting for a table on standard input; name a file instead, or press Ctrl-D to end it.")
        # A sheet and a header row describe one table, so they go to the first that they can.
        has_workbook = any(source.format == "excel" and not source.sheet for source in self._sources())
        options = replace(self._options, sheet=None) if has_workbook else self._options
        self._tables.append(open_table(locations, replace(options, header_row=None) if self._tables else options))
        return self._tables[-1]

    @property
    def read_options(self) -> ReadOptions:
        return self._options

    @property
    def first_table(self) -> Table:
        return self._tables[0]

    def steps_behind(self, table: Table) -> list[trace.Step]:
        """Return the earlier runs that are known to have led to this input."""
        return [step for _, step in trace.steps_behind((each.name, each.checksum()) for each in table.sources)]

    @property
    def shown(self) -> str | None:
        return self._show

    @property
    def writes_every_table(self) -> bool:
        return self._writing.out_dir is not None

    def writes(self, path: Path) -> bool:
        """Tell whether -o names this file."""
        return bool(self._writing.output and self._writing.output.resolve() == path.resolve())

    def workers(self, jobs: int | None, cluster: str | None) -> Workers:
        """Return the cores or the cluster to use. If they are asked for and then given no task, a note says so."""
        self._workers = _WatchedWorkers(jobs, cluster)
        return self._workers

    def open_model(self, path: Path, builders: Mapping[str, Callable[..., Any]]) -> Any:
        """Read a model file. `builders` rebuilds each kind of model that will do."""
        from perilkit.models.model_file import read_archive

        model = read_archive(path, builders)
        self.uses(path)
        return model

    def uses(self, path: Path) -> Path:
        """Record an input that is not a table, so that it is never overwritten and has its checksum in the report."""
        file = path if path.exists() or "#" not in path.name else Path(str(path).rpartition("#")[0])  # less its layer
        if not file.exists():
            raise DataError(f"{path}: no such file; check the name.")
        self._models.append(Source(str(path), file, file, "model"))
        return path

    def protect(self, names: Sequence[str]) -> None:
        """Keep these inputs from being overwritten, without listing them in the report."""
        self._protected = names

    def _sources(self) -> list[Source]:
        return [*self._models, *(source for table in self._tables for source in table.sources)]

    def deliver(
        self,
        tables: Mapping[str, Callable[[], Frame]],
        *,
        view: Callable[[str], "View"] | None = None,
        report: Callable[[], "Report"] | None = None,
        saved: tuple[Path, Callable[[Path], None]] | None = None,
    ) -> None:
        """Write what was asked for: the table shown, every table, the report, and any file `saved` with its writer.

        The first table is the main one. `view` says how a table looks at a terminal, where plain will not do.
        """
        self._check_options_were_used()
        writing, shown = self._writing, self._show or next(iter(tables))
        extension = "csv" if writing.to in (None, "table") else writing.to
        files = {writing.out_dir / f"{name}.{extension}": table for name, table in tables.items() if writing.out_dir}
        self._protect_inputs([writing.output, self._report, *files, saved[0] if saved else None])
        self._protect_other_tables(tables[shown], files)
        if saved:
            saved[1](saved[0])
        headings = [heading for table in self._tables for heading in table.unit_headings]
        warn_of_mixed_units(headings)
        if self._report and report:
            self._write_report(report, self._report, headings)
        for path, table in files.items():
            write_table(table(), path)
        written: list[Path | trace.Fingerprint] = [*files]
        if writing.output or not writing.out_dir:
            written += self._write_shown(tables[shown], partial(view, shown) if view else None)
        command = self._context.command_path
        trace.record(written, command, self._options_given(), self._sources(), _said("warning"), headings)
        if (workers := self._workers) and (workers.cluster or (workers.jobs or 1) > 1) and not workers.uses:
            note(f"{'--cluster' if workers.cluster else '--jobs'} had no effect: this call has no tasks to share out.")

    def _write_shown(
        self, table: Callable[[], Frame], view: Callable[[], "View"] | None
    ) -> list[Path | trace.Fingerprint]:
        """Write the table shown, and return where it went if another command could read it there."""
        writing = self._writing
        if writing.to == "table" or (writing.to is None and not writing.output and sys.stdout.isatty()):
            from perilkit_cli.terminal import View, render

            seen = view() if view else View(table())
            text = render(seen, in_full=writing.to == "table", styled=not writing.output and sys.stdout.isatty())
            with whole_file(writing.output) if writing.output else nullcontext(sys.stdout.buffer) as stream:
                stream.write(text.encode())
            return []
        if writing.output:
            write_table(table(), writing.output, writing.to)
            return [writing.output]
        piped = trace.Fingerprint(sys.stdout.buffer)
        write_stream(table(), cast(IO[bytes], piped), writing.to or "csv")
        return [piped]

    def _check_options_were_used(self) -> None:
        """Refuse a reading option that no input had a use for."""
        options = self._options
        for role, name in self._stated_roles.items():
            if not any(role in table.roles_used for table in self._tables):
                columns = [column for table in self._tables for column in table.columns]
                or_absent = f", or the column is not among {listed(columns, 25)}" if columns else ""
                raise UsageError(f"--col {role}={name} was not used: the role is not needed here{or_absent}.")
        formats = {source.format for table in self._tables for source in table.sources}
        needs = {
            "sheet": {"excel"},
            "delimiter": {"text"},
            "encoding": {"text", "json", "sas"},
            "header_row": {"text", "excel"},
        }
        for option, suited in needs.items():
            if getattr(options, option) is not None and not formats & suited:
                raise UsageError(f"--{option.replace('_', '-')} does not apply to this kind of file; drop it.")

    def _protect_inputs(self, outputs: list[Path | None]) -> None:
        inputs = [*(source.received for source in self._sources()), *map(Path, self._protected)]
        overwriting.check_not_input(filter(None, outputs), inputs, sys.stdin if self._has_read_stdin else None)
        if not (self._writing.output or self._writing.out_dir):
            appended_to = [path for path in inputs if overwriting.is_stream_of(sys.stdout, path)]
            overwriting.check_not_input(appended_to, inputs)

    def _protect_other_tables(self, shown: Callable[[], Frame], files: Mapping[Path, Callable[[], Frame]]) -> None:
        overwriting.check_folder(files)
        if (path := self._writing.output) and (to := self._writing.to) != "table":
            overwriting.check_not_piped(path, self._sources(), shown, to)
            # Only a query's result is often laid out like its input.
            if "query" not in self._context.params:
                overwriting.check_not_one_of_a_series(path, self._sources(), shown)

    def _write_report(self, describe: Callable[[], "Report"], path: Path, headings: list[str]) -> None:
        from perilkit.publish.language import presented
        from perilkit.publish.report import Provenance, write_report

        command, inputs = self._context.command_path, [(each.name, each.checksum()) for each in self._sources()]
        tie_out = self.tie_outs[-1].summary_in_words if self.tie_outs else None
        steps = trace.steps_behind(inputs)
        traced = {table.checksum for table, _ in steps}
        expected = self._tables[0].sources if self._tables and command.split()[1] in _LATER_IN_A_PIPE else []
        untraced = [source.name for source in expected if source.checksum() not in traced]
        # A query may have converted the amounts, so nothing before it tells their unit.
        earlier = takewhile(lambda step: not step.command.endswith(" sql"), (step for _, step in steps))
        headings = headings or [heading for step in earlier for heading in step.unit_headings]
        currencies = {code for each in self.tie_outs for code in each.currencies}
        with presented(self._wording.presentation(currencies, headings)):
            report = describe()
            said = _said("note"), _said("warning")
            provenance = Provenance(command, self._options_given(), inputs, *said, tie_out, steps, untraced)
            write_report(report, provenance, path)

    def _options_given(self) -> dict[str, str]:
        """Return the options as text, defaults included, and the query if there is one."""
        options = {}
        for parameter in self._context.command.params:
            name, value = parameter.opts[0], self._context.params.get(parameter.name or "")
            if (name.startswith("--") or name == "query") and value not in (None, (), []) and value is not False:
                is_list = isinstance(value, list | tuple)
                options[name] = "yes" if value is True else ", ".join(map(str, value)) if is_list else str(value)
        return options


def _said(kind: str) -> list[str]:
    """List the notes or the warnings so far."""
    return [text for text in console.said if console.said[text] == kind]


def _read_options(reading: Reading) -> ReadOptions:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(reading.delimiter or "", reading.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise UsageError("--delimiter takes one character other than a quote, or 'tab' or 'space'.")
    return ReadOptions(
        columns=pairs("--col", reading.col, "loss_date=DTSURV"),
        sheet=reading.sheet,
        encoding=reading.encoding,
        delimiter=delimiter,
        header_row=reading.header_row,
        decimal=reading.decimal,
        date_order=reading.date_order,
        day_numbers=reading.day_numbers,
        time_zone=reading.time_zone,
        keep_totals=reading.keep_totals,
    )
