"""The one table writer. A file appears whole or not at all."""

import gzip
import io
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Literal, cast

import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.errors import MachineError, UsageError
from perilkit.scratch import discard, draft_beside, scratch_path, writing_scratch
from perilkit.tables.files import BATCH_ROWS
from perilkit.tables.forms import as_text

Frame = pl.DataFrame | pl.LazyFrame
OutputFormat = Literal["csv", "tsv", "parquet", "json", "arrow", "xlsx"]
_EXTENSIONS: dict[str, OutputFormat] = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".parquet": "parquet",
    ".json": "json",
    ".jsonl": "json",
    ".ndjson": "json",
    ".arrow": "arrow",
    ".feather": "arrow",
    ".xlsx": "xlsx",
}
_GROUP_ROWS = 122_880  # left to polars, it depends on the number of threads, and the file's bytes with it
_REPLACE_PAUSES = (0.05, 0.15, 0.3, 0.5)  # seconds


def format_of(path: Path) -> OutputFormat | None:
    """Return the format that the extension names, if any."""
    return _EXTENSIONS.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def required_format(path: Path) -> OutputFormat:
    if found := format_of(path):
        return found
    raise UsageError(f"{path}: the extension names no format; use {', '.join(_EXTENSIONS)}, or give --to.")


@contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    """Write beside the target, then rename over it; after any failure the old file stands."""
    try:
        if path.exists() and not path.is_file():
            with path.open("wb") as device:
                yield device
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft_beside(target) as draft:
            with draft.open("xb") as stream:
                if target.exists():
                    with suppress(OSError):  # a shared drive may have no permissions to set
                        shutil.copymode(target, draft)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            _replace(draft, target, path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise MachineError(f"{path} could not be written ({error.strerror or error}); it is unchanged.") from error


def _replace(draft: Path, target: Path, name: Path) -> None:
    """Rename the draft over its target. Windows refuses while either is open, if only for a virus scanner's moment."""
    for pause in _REPLACE_PAUSES:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    try:
        draft.replace(target)
    except PermissionError as error:
        draft.chmod(0o600)  # or Windows would not delete the draft of a read-only file
        raise MachineError(
            f"{name} could not be written, as it is read-only or open in another program, such as Excel; "
            "it is unchanged, so close it and run the command again."
        ) from error


@plain_arguments
def write_table(frame: Frame, path: str | Path, to: OutputFormat | None = None) -> None:
    """Write a table to a file, whole or not at all.

    Parameters
    ----------
    frame
        A polars or pandas frame.
    path
        The file, whose folders are made as needed. A final .gz compresses it.
    to
        "csv", "tsv", "parquet", "json" (JSON Lines), "arrow" or "xlsx". By default, what the extension says.

    Examples
    --------
    >>> write_table(pl.DataFrame({"origin": [2021], "reserve": [1250.5]}), "reserves.csv")
    >>> print(Path("reserves.csv").read_text())
    origin,reserve
    2021,1250.5
    """
    path = Path(path)
    to = to or required_format(path)
    with whole_file(path) as stream:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 6, stream, mtime=0) as packed:
                write_stream(frame, cast(IO[bytes], packed), to)
        else:
            write_stream(frame, stream, to)


def write_stream(frame: Frame, stream: IO[bytes], to: OutputFormat) -> None:
    """Write a table to an open stream."""
    # Python does the writing, so that a closed pipe or a full disk arrives as the OSError it is.
    if to == "xlsx":
        from perilkit.tables.formats.excel_output import table_workbook

        stream.write(table_workbook(frame.lazy()))
    elif to == "arrow":
        _write_arrow(frame.lazy(), stream)
    elif to == "parquet":
        path = scratch_path()
        with writing_scratch():
            frame.lazy().sink_parquet(path, compression_level=1, row_group_size=_GROUP_ROWS)
        with path.open("rb") as written:
            shutil.copyfileobj(written, stream)
        discard(path)
    else:
        for index, piece in enumerate(_pieces(frame)):
            stream.write((_json_lines(piece) if to == "json" else _delimited(piece, to, header=not index)).encode())


class _Relay(io.RawIOBase):
    """Passes polars' bytes on to a stream, and keeps the stream's own error, which polars would replace."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return self._stream.write(data)
        except OSError as error:
            self.error = error
            raise


def _write_arrow(frame: pl.LazyFrame, stream: IO[bytes]) -> None:
    """Write Arrow as it is made. Its index comes last, so a reader can tell one that was cut short."""
    relay = _Relay(stream)
    try:
        frame.sink_ipc(cast(IO[bytes], relay), record_batch_size=_GROUP_ROWS)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise (relay.error or error) from None


def spill(frame: pl.DataFrame) -> Path:
    """Put a batch on disk, as a scratch Parquet file."""
    path = scratch_path(".parquet")
    with writing_scratch():
        frame.write_parquet(path, compression="lz4", statistics=False)
    return path


def _pieces(frame: Frame) -> Iterator[pl.DataFrame]:
    """Yield the rows in pieces. An empty one comes first, so that a table without rows has its header."""
    yield pl.DataFrame(schema=frame.collect_schema())
    rows = BATCH_ROWS // 5
    yield from frame.iter_slices(rows) if isinstance(frame, pl.DataFrame) else frame.collect_batches(chunk_size=rows)


def _json_lines(frame: pl.DataFrame) -> str:
    """Return JSON Lines. Left to itself, polars would put decimals in quotes and refuse bytes."""
    columns = [as_text(column) for column in frame.iter_columns() if column.dtype == pl.Binary]
    for column in frame.iter_columns():
        if isinstance(column.dtype, pl.Decimal):
            columns.append(column.cast(pl.String).cast(pl.Float64 if column.dtype.scale else pl.Int128))
    return frame.with_columns(columns).write_ndjson()


def _delimited(frame: pl.DataFrame, to: OutputFormat, *, header: bool) -> str:
    unwritable = [
        as_text(c) for c in frame.iter_columns() if c.dtype.is_nested() or c.dtype in (pl.Binary, pl.Duration)
    ]
    return frame.with_columns(unwritable).write_csv(include_header=header, separator="\t" if to == "tsv" else ",")
