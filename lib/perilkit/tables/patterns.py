"""The files that a name or a pattern stands for. The shells of Windows pass on * and ~ as they were typed."""

import glob
import os
import unicodedata
from pathlib import Path

_OFFICE_LOCK = "~$"  # starts the name of the file that Excel or Word keeps beside an open one


def matching_paths(name: str) -> list[str]:
    """Return the path of that name if there is one, or else the paths that it matches as a pattern, in order."""
    name = with_home(name)
    # A file really called "claims [2024].csv" comes before the pattern it resembles.
    if Path(name).exists():
        return [name]
    # So does a folder, as in "Export [2024]/*.csv".
    folder = next((each for each in Path(name).parents if each.is_dir()), Path())
    is_literal = glob.escape(str(folder)) != str(folder)
    start, rest = (glob.escape(f"{folder}{os.sep}"), str(Path(name).relative_to(folder))) if is_literal else ("", name)
    # macOS often stores an accent as a character of its own, which a typed ê does not match.
    patterns = dict.fromkeys([rest, *(unicodedata.normalize(form, rest) for form in ("NFC", "NFD"))])
    found: list[str] = []
    for pattern in patterns:
        # There, both spellings may also lead to the same file.
        earlier = {_composed(each): each for each in found}
        found += [
            each
            for each in glob.glob(start + pattern, recursive=True)  # noqa: PTH207
            if _composed(each) not in earlier or not Path(each).samefile(earlier[_composed(each)])
        ]
    return sorted(each for each in found if not Path(each).name.startswith(_OFFICE_LOCK))


def with_home(name: str) -> str:
    """Put the user's folder in place of a leading ~/, unless a folder here is really called ~."""
    is_home = name.startswith(("~/", f"~{os.sep}")) and not Path("~").exists()
    return os.path.expanduser(name) if is_home else name  # noqa: PTH111


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)
