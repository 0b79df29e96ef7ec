"""From a path, a glob or standard input to files that can be read more than once."""

import glob
import gzip
import shutil
import sys
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, Literal
from urllib.parse import unquote

from perilkit.errors import DataError
from perilkit.messages import listed, note
from perilkit.scratch import scratch_path
from perilkit.tables.limits import limit, stated

Format = Literal["text", "parquet", "arrow", "arrow-stream", "json", "excel", "model"]
STANDARD_INPUT = "standard input"

_BLOCK = 1 << 22
_MAGIC: dict[bytes, Format] = {
    b"PAR1\x15": "parquet",
    b"ARROW1\0": "arrow",
    b"\xff\xff\xff\xff": "arrow-stream",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
}
_NO_VALUE = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")
_FOREIGN = {b"%PDF": "a PDF", b"\x28\xb5\x2f\xfd": "zstd data", b"\xfd7zXZ": "xz data", b"BZh91AY": "bzip2 data"}


@dataclass(frozen=True)
class Source:
    name: str
    received: Path  # the bytes as they came
    path: Path  # the same, unpacked
    format: Format
    sheet: str | None = None
    partition: tuple[tuple[str, str | None], ...] = ()  # columns that its folders name, as in year=2024/

    def checksum(self) -> str:
        return self._digest

    @cached_property
    def _digest(self) -> str:
        import hashlib

        with self.received.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()


def open_sources(location: str | Path) -> list[Source]:
    name = str(location)
    if name == "-":
        return [_source(STANDARD_INPUT, _spool(sys.stdin.buffer))]
    book, _, sheet = name.rpartition("#")
    if book and sheet and not Path(name).exists() and (sources := open_sources(book))[0].format == "excel":
        return [replace(source, sheet=sheet) for source in sources]
    if Path(name).is_dir() and (parts := _parquet_folder(Path(name))):
        return parts
    # A file really called "claims [2024].csv" comes before the pattern it resembles.
    names = [name] if Path(name).exists() else sorted(glob.glob(name, recursive=True))  # noqa: PTH207
    if not names:
        raise DataError(f"{name}: no such file.")
    sources = [_source(each, _rereadable(Path(each))) for each in names]
    partitions = {_partition(Path(source.name)) for source in sources if source.format == "parquet"}
    if len(partitions) > 1:
        keys = sorted({key for partition in partitions for key, _ in partition})
        note(f"{name}: to read {listed(keys)} from the folders' names, name the top folder instead of a pattern.")
    return sources


def _parquet_folder(folder: Path) -> list[Source]:
    """A table as Spark, Arrow and DuckDB write it. Empty if the folder holds anything else."""
    # A Delta table keeps the files of its earlier versions, whose rows would count twice.
    if (folder / "_delta_log").exists():
        return []
    inner = [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]
    inner = [path for path in inner if not any(part[0] in "._" and "=" not in part for part in path.parts)]
    if any(path.suffix != ".parquet" or len(_partition(path)) < len(path.parent.parts) for path in inner):
        return []
    return [replace(_source(str(folder / path), folder / path), partition=_partition(path)) for path in inner]


def _partition(path: Path) -> tuple[tuple[str, str | None], ...]:
    pairs = [part.split("=", 1) for part in path.parent.parts if "=" in part]
    return tuple((unquote(key), None if value in _NO_VALUE else unquote(value)) for key, value in pairs)


def _rereadable(path: Path) -> Path:
    if path.is_dir():
        raise DataError(f"{path} is a folder; name a file, or a quoted pattern such as '{path}/*.csv'.")
    if path.is_file():
        return path
    with path.open("rb") as pipe:
        return _spool(pipe)


def _spool(stream: BinaryIO) -> Path:
    path = scratch_path()
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy, _BLOCK)
    return path


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4096)


def _source(name: str, received: Path) -> Source:
    path = _gunzip(name, received) if _start(received).startswith(b"\x1f\x8b") else received
    start = _start(path)
    if not start:
        cause = "the command before this one may have failed" if name == STANDARD_INPUT else "export it again"
        raise DataError(f"{name} is empty; {cause}.")
    for magic, description in _FOREIGN.items():
        if start.startswith(magic):
            raise DataError(f"{name} is {description}; give CSV, Excel, Parquet, Arrow or JSON Lines, or their gzip.")
    for magic, found in _MAGIC.items():
        if start.startswith(magic):
            return Source(name, received, path, found)
    bare = start.translate(None, b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return Source(name, received, path, "json" if bare.startswith((b'{"', b"[{")) else "text")


def check_unpacked_size(name: str, packed: int, unpacked: int, most: str = "PERILKIT_MAX_UNPACKED_BYTES") -> None:
    if unpacked > limit(most):
        raise DataError(f"{name} unpacks to too many bytes ({stated(most)}).")
    # Real exports pack 5 to 50 times. The ratio gives a bomb away long before the size does.
    if unpacked > 100_000_000 and unpacked > packed * limit("PERILKIT_MAX_EXPANSION"):
        raise DataError(f"{name} unpacks to too many times its size ({stated('PERILKIT_MAX_EXPANSION')}).")


def _gunzip(name: str, packed: Path) -> Path:
    path = scratch_path()
    try:
        with packed.open("rb") as raw, gzip.open(raw) as stream, path.open("wb") as copy:
            while block := stream.read(_BLOCK):
                copy.write(block)
                check_unpacked_size(name, raw.tell(), copy.tell())
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DataError(f"{name}: the gzip data is damaged or cut short; copy the file again.") from error
    return path
