"""From a path, a glob or standard input to files that can be read more than once."""

import os
import shutil
import stat
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, Literal
from urllib.parse import unquote

from perilkit.errors import DataError
from perilkit.messages import listed, note
from perilkit.scratch import scratch_path, writing_scratch
from perilkit.tables.patterns import matching_paths

Format = Literal["text", "parquet", "arrow", "arrow-stream", "json", "excel", "sas", "model"]
STANDARD_INPUT = "standard input"

_PIPE_BYTES = 1 << 20
# Linux caches a file in pieces as large as its writes, and counts a whole piece as memory once a reader maps a byte.
_SPOOL_BLOCK = 1 << 17
_MAGIC: dict[bytes, Format] = {
    b"PAR1\x15": "parquet",
    b"ARROW1\0": "arrow",
    b"\xff\xff\xff\xff": "arrow-stream",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
    bytes(12) + b"\xc2\xea\x81\x60": "sas",
    b"HEADER RECORD*******LIB": "sas",
}
_NO_VALUE = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")
_FOREIGN = {
    b"%PDF": "a PDF",
    b"\x28\xb5\x2f\xfd": "zstd data",
    b"\xfd7zXZ": "xz data",
    b"BZh91AY": "bzip2 data",
    b"PK\x05\x06": "an empty zip",
    b"7z\xbc\xaf": "a 7z archive",
    b"**COMPRESSED**": "a SAS CPORT file",
}


@dataclass(frozen=True)
class Source:
    """One input file, unpacked and ready to be read."""

    name: str
    received: Path  # the bytes as they came
    path: Path  # the same, unpacked
    format: Format
    sheet: str | None = None
    partition: tuple[tuple[str, str | None], ...] = ()  # columns that its folders name, as in year=2024/
    member: str | None = None  # its name inside a zip
    is_piped: bool = False

    def checksum(self) -> str:
        """Return the SHA-256 of the bytes as they came."""
        return self._digest

    @cached_property
    def _digest(self) -> str:
        import hashlib

        with self.received.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()


@writing_scratch()
def open_sources(location: str | Path) -> list[Source]:
    """Find the files that a path, a glob or `-` stands for. After a #, it may name a sheet or a file in a zip."""
    name, *inner = _without_inner_names(str(location))
    if name == "-":
        return _sources(STANDARD_INPUT, _spool(sys.stdin.buffer), inner, is_piped=not _is_redirected_file())
    if Path(name).is_dir() and not inner and (parts := _parquet_folder(Path(name))):
        return parts
    if not (names := matching_paths(name)):
        raise DataError(f"{name}: no such file.")
    sources = [
        source
        for each in names
        for source in _sources(each, _rereadable(Path(each)), inner, is_piped=not Path(each).is_file())
    ]
    partitions = {_partition(Path(each.name)) for each in sources if each.format == "parquet" and not each.member}
    if len(partitions) > 1:
        keys = sorted({key for partition in partitions for key, _ in partition})
        note(f"{name}: to read {listed(keys)} from the folders' names, name the top folder instead of a pattern.")
    return sources


def _without_inner_names(name: str) -> list[str]:
    """Split export.zip#claims.xlsx#Payments, unless the # is part of a file's own name."""
    outer, _, inner = name.rpartition("#")
    return [*_without_inner_names(outer), inner] if outer and inner and not matching_paths(name) else [name]


def _is_redirected_file() -> bool:
    try:
        return stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode)
    except OSError:
        return False


def _parquet_folder(folder: Path) -> list[Source]:
    """A table as Spark, Arrow and DuckDB write it. Empty if the folder holds anything else."""
    # A Delta table keeps the files of its earlier versions, whose rows would count twice.
    if (folder / "_delta_log").exists():
        return []
    inner = [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]
    inner = [path for path in inner if not any(part[0] in "._" and "=" not in part for part in path.parts)]
    if any(path.suffix != ".parquet" or len(_partition(path)) < len(path.parent.parts) for path in inner):
        return []
    return [
        replace(_source(str(folder / path), folder / path, folder / path), partition=_partition(path)) for path in inner
    ]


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
    _widen_pipe(stream)
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy, _SPOOL_BLOCK)
    return path


def _widen_pipe(stream: BinaryIO) -> None:
    """Let the command before this one write more at a time, where the system allows."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(stream.fileno(), fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4096)


def _sources(name: str, received: Path, inner: list[str], *, is_piped: bool) -> list[Source]:
    """The file itself, or the tables that it holds if it is a zip."""
    sources = [replace(_source(name, received, received), is_piped=is_piped)]
    if _is_zip(sources[0]):
        from perilkit.tables.formats.archives import unzip

        wanted, inner = inner[0] if inner else None, inner[1:]
        sources = [
            replace(
                _source(f"{name}#{member}" if wanted else name, received, path),
                member=member,
                partition=_partition(Path(member)),
            )
            for member, path in unzip(name, sources[0].path, received, wanted).items()
        ]
        if any(map(_is_zip, sources)):
            raise DataError(f"{name} holds another zip; unpack it first.")
    if inner and any(source.format != "excel" for source in sources):
        raise DataError(f"{name}#{inner[0]}: no such file, and {sources[0].name} has no sheets; drop the #.")
    return [replace(source, sheet="#".join(inner) or None) for source in sources]


def _is_zip(source: Source) -> bool:
    if source.format != "excel":
        return False
    from perilkit.tables.formats.archives import is_zip_of_files

    return _start(source.path).startswith(b"PK") and is_zip_of_files(source.path)


def _source(name: str, received: Path, path: Path) -> Source:
    """Tell the format from the first bytes, after unpacking any gzip."""
    if _start(path).startswith(b"\x1f\x8b"):
        from perilkit.tables.formats.archives import gunzip

        path = gunzip(name, path, received)
    start = _start(path)
    if not start:
        cause = "the command before this one may have failed" if name == STANDARD_INPUT else "export it again"
        raise DataError(f"{name} is empty; {cause}.")
    for magic, description in _FOREIGN.items():
        if start.startswith(magic):
            raise DataError(f"{name} is {description}; give CSV, Excel, Parquet, Arrow, SAS or JSON, or a zip of one.")
    for magic, found in _MAGIC.items():
        if start.startswith(magic):
            return Source(name, received, path, found)
    bare = start.translate(None, b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return Source(name, received, path, "json" if bare.startswith((b'{"', b"[{")) else "text")
