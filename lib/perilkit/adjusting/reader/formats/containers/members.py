"""The documents in a file, through any zip folders and e-mails within it, and the bytes of each."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from perilkit.adjusting.reader.formats.containers.entries import Entry, entries_of, plain_name
from perilkit.adjusting.reader.formats.office.preparation import office_format
from perilkit.adjusting.reader.formats.opening import content_of, unopened
from perilkit.adjusting.reader.formats.scans.pictures import may_be_scan
from perilkit.adjusting.reader.text.document import UnreadableError
from perilkit.errors import DataError, UsageError
from perilkit.messages import phrase
from perilkit.tables.limits import check_unpacked_size, limit, stated

CONVERTED = {".doc", ".rtf", ".odt"}
DOCUMENTS = {".docx", ".docm", ".pdf", *CONVERTED}
SCANS = {".tif", ".tiff"}
PICTURES = {".png", ".jpg", ".jpeg"}  # most are photographs or logos
CONTAINERS = {".zip", ".eml", ".msg"}
_DEEPEST = 8  # containers within containers
Trail = tuple[int, ...]  # a member's rank in each container on the way to it


class Member(NamedTuple):
    """A document in a file. With no name and no trail, it is the file itself."""

    name: str = ""
    trail: Trail = ()
    size: int = 0
    status: str = ""  # error or not_report, if that is known without reading it
    reason: str = ""


@dataclass
class Listing:
    """The documents in a file, and the extensions of what else it holds."""

    members: list[Member] = field(default_factory=list)
    others: list[str] = field(default_factory=list)


def suffix_of(name: str) -> str:
    return os.path.splitext(name)[1].lower()  # noqa: PTH122


def is_hidden(name: str) -> bool:
    """Whether a file is Word's lock on a document, or what macOS keeps beside one."""
    return os.path.basename(name).startswith(("~$", "._"))  # noqa: PTH119


def list_files(files: Sequence[tuple[str, bool]]) -> list[Listing]:
    """List the documents in some files, as one worker's task. Each comes with whether it was named outright."""
    return [_listing(Path(path), is_named=is_named) for path, is_named in files]


def _listing(path: Path, *, is_named: bool) -> Listing:
    """List the documents in a file. A picture counts only if it looks like text, or was named outright."""
    listing, suffix = Listing(), path.suffix.lower()
    try:
        size = path.stat().st_size
        if suffix in PICTURES and not is_named and not may_be_scan(content_of(path)):
            return Listing(others=[suffix])
        if suffix in PICTURES | SCANS or not path.is_file():
            return Listing([Member(size=size)])
        with path.open("rb") as stream:
            if (entries := entries_of(stream)) is None:
                return Listing([Member(size=size)])
            listing.members += _Walk(size, listing.others).members(entries, "", ())
    except OSError as error:
        return Listing([Member(status="error", reason=str(unopened(error)))])
    except UnreadableError as error:
        return Listing([Member(status="error", reason=str(error))])
    except DataError as error:  # a limit on the whole container
        return Listing([Member(status="error", reason=str(error).rstrip("."))])
    except UsageError:
        raise
    except Exception as error:  # one odd file must not cost the other thousands
        if os.environ.get("PERILKIT_TRACEBACK"):
            raise
        return Listing(
            [
                Member(
                    status="error",
                    reason=phrase("it could not be unpacked ({cause}); unpack it", cause=type(error).__name__),
                )
            ]
        )
    listing.members = listing.members or [Member(status="not_report", reason=phrase("it holds no document"))]
    return listing


class _Walk:
    """Goes through a file's containers, counting what they hold against the limits."""

    def __init__(self, packed: int, others: list[str]) -> None:
        self._packed, self._others = packed, others
        self._count = self._unpacked = 0
        self._names: set[str] = set()

    def members(self, entries: list[Entry], folder: str, trail: Trail) -> Iterator[Member]:
        self._count += len(entries)
        self._unpacked += sum(entry.size for entry in entries)
        if self._count > limit("PERILKIT_MAX_MEMBERS"):
            raise DataError(f"it holds too many files ({stated('PERILKIT_MAX_MEMBERS')})")
        check_unpacked_size("it", self._packed, self._unpacked)
        for rank, entry in enumerate(entries):
            if not is_hidden(entry.name):
                member = Member(self._unique(folder + plain_name(entry.name)), (*trail, rank), entry.size)
                try:
                    yield from self._within(entry, member)
                except UnreadableError as error:
                    yield member._replace(status="error", reason=str(error))

    def _within(self, entry: Entry, member: Member) -> Iterator[Member]:
        suffix = PurePosixPath(member.name).suffix.lower()
        # An attachment may have lost its extension, or have a full stop in a name such as "Rapport 14.03.2019".
        is_unmarked = not suffix[1:2].isalpha() or " " in suffix or suffix in (".bin", ".dat")
        if suffix in DOCUMENTS | SCANS or (suffix in PICTURES and may_be_scan(entry.read())):
            yield member
        elif suffix in CONTAINERS or is_unmarked:
            if len(member.trail) > _DEEPEST:
                raise UnreadableError(
                    phrase("it lies within more than {deepest} zip folders or e-mails; unpack them", deepest=_DEEPEST)
                )
            content = entry.read()
            if (inner := entries_of(io.BytesIO(content))) is not None:
                yield from self.members(inner, f"{member.name}/", member.trail)
            elif not is_unmarked or content.startswith((b"PK", b"%PDF")) or office_format(content):
                yield member
            else:
                self._others.append(suffix or PurePosixPath(member.name).name)
        else:
            self._others.append(suffix)

    def _unique(self, name: str) -> str:
        """Number the second of two members of one name, so that a correction can tell them apart."""
        path, copy = PurePosixPath(name), 1
        while name in self._names:
            copy += 1
            name = str(path.with_name(f"{path.stem} ({copy}){path.suffix}"))
        self._names.add(name)
        return name


class Fetcher(ExitStack):
    """Fetches members' bytes. The containers on the way to one stay open, as the next is likely to be beside it."""

    def __init__(self) -> None:
        super().__init__()
        self._path: Path | None = None
        self._opened: dict[Trail, list[Entry]] = {}

    def fetch(self, path: Path, trail: Trail) -> bytes:
        if not trail:
            return content_of(path)
        try:
            if path != self._path:
                self.close()
                self._path = None
                self._opened = {(): entries_of(self.enter_context(path.open("rb"))) or []}
                self._path = path
            self._opened = {key: entries for key, entries in self._opened.items() if key == trail[: len(key)]}
            for depth in range(1, len(trail)):
                if trail[:depth] not in self._opened:
                    self._opened[trail[:depth]] = entries_of(io.BytesIO(self._entry(trail[:depth]).read())) or []
            return self._entry(trail).read()
        except OSError as error:
            raise unopened(error) from error
        except IndexError as error:
            raise UnreadableError(
                phrase("its container changed while it was being read; run the command again")
            ) from error

    def _entry(self, trail: Trail) -> Entry:
        return self._opened[trail[:-1]][trail[-1]]
