"""Finding the documents to read, from folders, patterns and names."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from perilkit.errors import DataError
from perilkit.messages import counted, listed, note
from perilkit.tables.patterns import matching_paths

# The last three are read only to say that they cannot be.
_EXTENSIONS = {".docx", ".docm", ".pdf", ".doc", ".rtf", ".odt"}


def find_documents(locations: Sequence[str | Path]) -> list[str]:
    """List the documents, each once, in order. A file that is named outright is taken whatever its extension."""
    found: dict[str, str] = {}
    others: list[str] = []
    for location in map(str, locations):
        names = matching_paths(location)
        if not names:
            raise DataError(f"{location}: no such file or folder.")
        for name in names:
            for path in _walk(name) if Path(name).is_dir() else [name]:
                is_lock = Path(path).name.startswith(("~$", "._"))
                if path == location or (Path(path).suffix.lower() in _EXTENSIONS and not is_lock):
                    found.setdefault(os.path.realpath(path), path)
                elif not is_lock:
                    others.append(Path(path).suffix.lower() or Path(path).name)
    if not found:
        raise DataError(f"{listed(locations, 3)} has no .docx or .pdf file; name the folder of the reports.")
    if others:
        note(f"Passed over {counted(len(others), 'file')} of other kinds: {listed(sorted(set(others)))}.")
    return list(found.values())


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
