"""Finding the documents to read, from folders, patterns and names, and within zip folders and e-mails."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import NamedTuple

from perilkit.adjusting.reader.cache import Cache, file_stamp
from perilkit.adjusting.reader.formats.containers.members import (
    CONTAINERS,
    DOCUMENTS,
    PICTURES,
    SCANS,
    Listing,
    Member,
    is_hidden,
    list_files,
    suffix_of,
)
from perilkit.errors import DataError
from perilkit.messages import counted, listed, note
from perilkit.tables.patterns import matching_paths
from perilkit.workers import Workers

_EXTENSIONS = DOCUMENTS | SCANS | PICTURES | CONTAINERS
_TASK_FILES = 20


class Source(NamedTuple):
    """A document: its name in the results, the file that is it or holds it, and which member of that file it is."""

    name: str
    path: Path
    member: Member


def find_documents(locations: Sequence[str | Path], cache: Cache, workers: Workers, version: str = "") -> list[Source]:
    """List the documents, each once, in order. A file that is named outright is taken whatever its extension."""
    names, others = find_files(locations)
    named = set(map(str, locations))
    unclear = {path: name in named for path, name in names.items() if suffix_of(name) not in DOCUMENTS}
    listings = _listings(unclear, cache, workers, version)
    sources = []
    for path, name in names.items():
        listing = listings.get(path) or Listing([Member(size=_size(path))])
        sources += [Source(f"{name}/{each.name}" if each.name else name, Path(path), each) for each in listing.members]
        others += listing.others
    if not sources:
        raise DataError(
            f"{listed(locations, 3)} has no .docx or .pdf file, nor any other that could be a report; "
            "name the folder of the reports."
        )
    if others:
        pictures = " The pictures among them do not look like pages; name one to have it read."
        kinds = f"{counted(len(others), 'file')} of other kinds: {listed(sorted(set(others)))}"
        note(f"Passed over {kinds}.{pictures if PICTURES.intersection(others) else ''}")
    return sources


def find_files(locations: Sequence[str | Path]) -> tuple[dict[str, str], list[str]]:
    """Return the names of the files that may be or hold reports, by their real paths, and the kinds of the others."""
    found: dict[str, str] = {}
    others: list[str] = []
    real_folders: dict[str, str] = {}
    for location in map(str, locations):
        names = matching_paths(location)
        if not names:
            is_member = any(each.is_file() for each in Path(location).parents)
            raise DataError(f"{location}: no such file or folder{'; name the file that holds it' * is_member}.")
        for name in names:
            for path in _walk(name) if os.path.isdir(name) else [name]:  # noqa: PTH112
                if path == location or (suffix_of(path) in _EXTENSIONS and not is_hidden(path)):
                    found.setdefault(_real_path(path, real_folders), path)
                elif not is_hidden(path):
                    others.append(suffix_of(path) or Path(path).name)
    return found, others


def _real_path(path: str, real_folders: dict[str, str]) -> str:
    """Follow the links in a file's path. Those of its folder are followed once, and kept in `real_folders`."""
    folder, name = os.path.split(path)
    if folder not in real_folders:
        real_folders[folder] = os.path.realpath(folder)
    is_link = os.path.islink(path)  # noqa: PTH114
    return os.path.realpath(path) if is_link else os.path.join(real_folders[folder], name)  # noqa: PTH118


def _size(path: str) -> int:
    with suppress(OSError):
        return os.stat(path).st_size  # noqa: PTH116
    return 0


def _listings(files: dict[str, bool], cache: Cache, workers: Workers, version: str) -> dict[str, Listing]:
    """Look inside each file, unless the cache has its listing. `files` says whether each was named outright."""
    listings, stamps = {}, {}
    for path, is_named in files.items():
        stamp = file_stamp(Path(path), f"{version} {is_named}")
        if stored := cache.get(Path(path, "*"), stamp):
            members = [Member(name, tuple(trail), *rest) for name, trail, *rest in stored["members"]]
            listings[path] = Listing(members, stored["others"])
        else:
            stamps[path] = stamp
    stale = [(path, files[path]) for path in stamps]
    tasks = [stale[start : start + _TASK_FILES] for start in range(0, len(stale), _TASK_FILES)]
    local = Workers() if workers.cluster else workers  # a cluster's workers need not see our files
    for task, found in zip(tasks, local.map(list_files, tasks), strict=True):
        fresh = {path: listing for (path, _), listing in zip(task, found, strict=True)}
        sound = [path for path, listing in fresh.items() if all(each.status != "error" for each in listing.members)]
        cache.put([(Path(path, "*"), stamps[path], vars(fresh[path])) for path in sound])
        listings |= fresh
    return listings


def files_holding(names: Iterable[str]) -> list[str]:
    """Return the files on disk that the documents of these names are, or are members of."""
    names = list(names)
    folders = {parent for folder in set(map(os.path.dirname, names)) for parent in PurePath(folder, "*").parents}
    return [*names, *(str(folder) for folder in folders if Path(folder).is_file())]


def name_as_text(name: str) -> str:
    """Return a file's name as valid UTF-8, which a table's text must be and a name need not."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _walk(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise DataError(f"{error.filename} cannot be listed ({error.strerror}); allow access, or name its parts.")

    seen: set[str] = set()
    for root, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        seen.add(os.path.realpath(root))
        folders[:] = sorted(name for name in folders if os.path.realpath(Path(root, name)) not in seen)
        yield from (str(Path(root, name)) for name in sorted(names))
