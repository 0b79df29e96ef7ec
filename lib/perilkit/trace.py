"""Which command wrote a table: small records in the user's cache folder, found again by the table's SHA-256.

A table in a pipe cannot say where it came from without changing its columns, so the command that writes it leaves a
record, and a later command's report looks it up. A record holds no rows. No run ever fails for want of one.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import IO, Any

from perilkit import __version__
from perilkit.messages import phrase_as_json, phrase_from_json
from perilkit.scratch import cache_folder
from perilkit.tables.sources import Source

FORMAT = 1
MOST_RECORDS = 1000
MOST_BYTES = 32 << 20  # of output, or of inputs, to hash in a run: a few hundredths of a second
_MOST_STEPS = 20  # in one report
_UNUSABLE = (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError)  # RuntimeError: no home folder


@dataclass(frozen=True)
class Input:
    """A file that a command read. One too large to hash at the time has its place and state instead."""

    name: str
    checksum: str | None
    path: str | None = None
    stamp: str | None = None


@dataclass(frozen=True)
class Step:
    """A run of a command that wrote a table."""

    command: str
    options: Mapping[str, str]
    inputs: Sequence[Input]
    warnings: Sequence[str]
    version: str = __version__
    day: date = field(default_factory=date.today)
    unit_headings: Sequence[str] = ()  # of the losses that it read, whose unit its tables keep without saying so


class Fingerprint:
    """Passes bytes on to a stream, and hashes them unless there are too many."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._hash, self._size = stream, hashlib.sha256(), 0

    def write(self, data: Any) -> int:
        self._size += len(data)
        if self._size <= MOST_BYTES:
            self._hash.update(data)
        return self._stream.write(data)

    @property
    def checksum(self) -> str | None:
        return self._hash.hexdigest() if self._size <= MOST_BYTES else None


def record(
    outputs: Iterable[Path | Fingerprint],
    command: str,
    options: Mapping[str, str],
    sources: Sequence[Source],
    warnings: Sequence[str],
    unit_headings: Sequence[str] = (),
) -> None:
    """Leave a record of this run for each table that it wrote, if the cache folder allows."""
    with suppress(*_UNUSABLE):
        if not (checksums := set(filter(None, map(_checksum_if_small, outputs)))):
            return
        folder = _folder()
        folder.mkdir(0o700, parents=True, exist_ok=True)  # a warning may quote a claim's number
        step = Step(command, options, _inputs(sources), warnings, unit_headings=unit_headings)
        nested = {"inputs": list(map(vars, step.inputs)), "warnings": list(map(phrase_as_json, warnings))}
        content = json.dumps({"format": FORMAT, **vars(step), **nested}, default=str)
        # A table that passed through unchanged keeps the record of the command that made it.
        for checksum in checksums - {each.checksum for each in step.inputs}:
            draft = folder / f"{checksum}.{os.getpid()}"
            draft.write_text(content, encoding="ascii")
            draft.replace(folder / f"{checksum}.json")
        _forget_oldest(folder)


def steps_behind(inputs: Iterable[tuple[str, str | None]]) -> list[tuple[Input, Step]]:
    """Find the runs that wrote these inputs, which are names with checksums, then those that wrote their inputs."""
    waiting, found = [Input(*each) for each in inputs], dict[str, tuple[Input, Step]]()
    while waiting and len(found) < _MOST_STEPS:
        table = waiting.pop(0)
        if table.checksum and table.checksum not in found and (step := _read(table.checksum)):
            found[table.checksum] = table, step
            waiting += step.inputs
    return list(found.values())


def _folder() -> Path:
    return cache_folder() / "trace"


def _checksum(path: Path) -> str:
    return Source(str(path), path, path, "model").checksum()


def _checksum_if_small(output: Path | Fingerprint) -> str | None:
    if isinstance(output, Fingerprint):
        return output.checksum
    return _checksum(output) if output.is_file() and output.stat().st_size <= MOST_BYTES else None


def _stamp(path: Path) -> str:
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _inputs(sources: Sequence[Source]) -> list[Input]:
    """Hash the inputs while that is quick. The others are left to the report that needs them."""
    inputs, room = [], MOST_BYTES
    for source in sources:
        if (size := source.received.stat().st_size) <= room:
            inputs.append(Input(source.name, source.checksum()))
            room -= size
        else:
            inputs.append(Input(source.name, None, str(source.received.resolve()), _stamp(source.received)))
    return inputs


def _with_checksum(file: Input) -> Input:
    """Hash a large input at last, if it is still as the command found it."""
    with suppress(OSError):
        if file.path and _stamp(Path(file.path)) == file.stamp:
            return replace(file, checksum=_checksum(Path(file.path)))
    return file


def _read(checksum: str) -> Step | None:
    with suppress(*_UNUSABLE):
        path = _folder() / f"{checksum}.json"
        content = json.loads(path.read_bytes())
        if content["format"] == FORMAT:
            with suppress(OSError):
                os.utime(path)  # a record in use is the last to be forgotten
            return Step(
                str(content["command"]),
                {name: str(value) for name, value in content["options"].items()},
                [_with_checksum(Input(**each)) for each in content["inputs"]],
                [str(phrase_from_json(each)) for each in content["warnings"]],
                str(content["version"]),
                date.fromisoformat(content["day"]),
                [str(heading) for heading in content.get("unit_headings", ())],
            )
    return None


def _forget_oldest(folder: Path) -> None:
    """Keep the number of records bounded. A tenth go at once, so that few runs have to sort them."""
    if len(paths := list(folder.iterdir())) > MOST_RECORDS:
        by_age = sorted(paths, key=lambda path: path.stat().st_mtime_ns)
        for path in by_age[: len(paths) - MOST_RECORDS * 9 // 10]:
            path.unlink(missing_ok=True)
