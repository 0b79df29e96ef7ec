"""What was read from each file, so that a run can resume and a rerun reads only what has changed."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from perilkit.errors import DataError
from perilkit.messages import phrase, warn
from perilkit.scratch import cache_folder

_APPLICATION_ID = 0x50_4B_52_31  # "PKR1", which marks the file as this cache
_APPLICATION_BYTES = slice(68, 72)  # where SQLite's header keeps it
_TABLE = "CREATE TABLE IF NOT EXISTS readings (path BLOB PRIMARY KEY, stamp TEXT, reading TEXT)"


def default_cache() -> Path:
    return cache_folder() / "reports.sqlite"


def file_stamp(path: Path, settings: str) -> str:
    """Return a text that changes whenever a file's cached reading would be out of date."""
    with suppress(OSError):
        status = path.stat()
        # The time of the last change of any kind catches a copy that kept the old file's date.
        return f"{settings} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
    return ""


class Cache:
    """Readings and listings as JSON in a SQLite file, by path and by a stamp of the file's state and the settings.

    It only saves time, so any fault in it is a warning, and the files are read again.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._database: sqlite3.Connection | None = None
        if path is None:
            return
        with self._guarded():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o600)  # the labels of lines may name people
            is_new = not path.stat().st_size
            with path.open("rb") as stream:
                mark = stream.read(_APPLICATION_BYTES.stop)[_APPLICATION_BYTES]
                if not is_new and mark != _APPLICATION_ID.to_bytes(4) and path != default_cache():
                    raise DataError(f"--cache {path} is some other file; name a new one.")
            self._database = sqlite3.connect(path, timeout=30)
            self._database.executescript(f"BEGIN; PRAGMA application_id = {_APPLICATION_ID}; {_TABLE}; COMMIT")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, ValueError, TypeError) as error:
            warn(
                phrase(
                    "The cache {path} cannot be used ({error}), so files are read afresh; delete it, or see --cache.",
                    path=self._path,
                    error=error,
                )
            )
            self.close()

    @property
    def is_open(self) -> bool:
        return self._database is not None

    def has(self, path: Path, stamp: str) -> bool:
        return self._find(path, stamp, "1") is not None

    def get(self, path: Path, stamp: str) -> Any:
        with self._guarded():
            text = self._find(path, stamp, "reading")
            return json.loads(text) if text else None
        return None

    def _find(self, path: Path, stamp: str, column: str) -> str | None:
        if self._database:
            with self._guarded():
                query = f"SELECT {column} FROM readings WHERE path = ? AND stamp = ?"
                for (found,) in self._database.execute(query, (bytes(path), stamp)).fetchall():
                    return str(found)
        return None

    def put(self, readings: Sequence[tuple[Path, str, Any]]) -> None:
        if self._database and readings:
            with self._guarded(), self._database:
                rows = [(bytes(path), stamp, json.dumps(reading)) for path, stamp, reading in readings]
                self._database.executemany("INSERT OR REPLACE INTO readings VALUES (?, ?, ?)", rows)

    def close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None
