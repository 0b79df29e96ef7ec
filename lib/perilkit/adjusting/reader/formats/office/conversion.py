"""Turning files into .docx with LibreOffice, many at a time, since it takes longer to start than to convert."""

import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from perilkit.adjusting.reader.formats.office.preparation import office_format, prepared
from perilkit.adjusting.reader.formats.programs import Program, ProgramError, Workplace, workplace
from perilkit.adjusting.reader.text.document import UnreadableError
from perilkit.messages import phrase
from perilkit.tables.limits import limit, stated

LIBREOFFICE = Program(
    "LibreOffice",
    ("soffice", "libreoffice"),
    {
        "linux": ("opt/libreoffice*/program/soffice",),
        "darwin": ("Applications/LibreOffice.app/Contents/MacOS/soffice",),
        "win32": ("LibreOffice*/program/soffice.com",),
    },
    {
        "linux": "sudo apt install libreoffice-writer",
        "darwin": "brew install --cask libreoffice",
        "win32": "winget install TheDocumentFoundation.LibreOffice",
    },
)
_SECURITY = {"DisableMacrosExecution": "true", "MacroSecurityLevel": "3", "BlockUntrustedRefererLinks": "true"}
_SETTING = (
    '<item oor:path="/org.openoffice.Office.Common/Security/Scripting">'
    '<prop oor:name="{}" oor:op="fuse"><value>{}</value></prop></item>'
)
_SETTINGS = '<?xml version="1.0"?><oor:items xmlns:oor="http://openoffice.org/2001/registry">{}</oor:items>'
_NOT_CONVERTED = phrase("LibreOffice could not convert it; if it opens in Word, save it as .docx")


def as_docx(contents: Sequence[bytes]) -> list[bytes | UnreadableError]:
    """Convert each file that needs it, and return the others as they are. A failure is returned in its file's place."""
    results: list[bytes | UnreadableError] = list(contents)
    inputs: dict[str, bytes] = {}
    for index, content in enumerate(contents):
        if extension := office_format(content):
            try:
                inputs[f"{index}.{extension}"] = prepared(content, extension)
            except UnreadableError as error:
                results[index] = error
    try:
        outputs = _converted(inputs) if inputs else {}
    except ProgramError as error:
        outputs = dict.fromkeys(inputs, error)
    for name, output in outputs.items():
        results[int(Path(name).stem)] = output
    return results


def _converted(inputs: Mapping[str, bytes]) -> dict[str, bytes | UnreadableError]:
    if (program := LIBREOFFICE.find()) is None:
        raise LIBREOFFICE.missing()
    outputs: dict[str, bytes | UnreadableError] = {}
    with workplace() as place:
        for name, content in inputs.items():
            (place.folder / name).write_bytes(content)
        folder = place.folder / "converted"
        folder.mkdir()
        command = [program, _own_profile(place), "--headless", "--norestore", "--convert-to", "docx:MS Word 2007 XML"]
        waiting = list(inputs)
        while waiting:
            code = place.run([*command, "--outdir", str(folder), *waiting], lambda: len(list(folder.glob("*.docx"))))
            written = {name: path for name in waiting if zipfile.is_zipfile(path := folder / f"{Path(name).stem}.docx")}
            # Files are taken in order, so the one after the last that was written is where it hung or crashed.
            reached = max((rank for rank, name in enumerate(waiting, 1) if name in written), default=0)
            for name in waiting[: reached + 1]:
                outputs[name] = _output(written[name]) if name in written else ProgramError(_NOT_CONVERTED)
            if code is None and reached < len(waiting):
                outputs[waiting[reached]] = LIBREOFFICE.overdue()
            waiting = waiting[reached + 1 :]
    return outputs


def _own_profile(place: Workplace) -> str:
    """Make a profile that runs no macro and follows no link, and return the option that names it.

    With the user's own, the work would be handed to any LibreOffice that is open, or to another job's.
    """
    user = place.folder / "profile" / "user"
    user.mkdir(parents=True)
    settings = "".join(_SETTING.format(*each) for each in _SECURITY.items())
    (user / "registrymodifications.xcu").write_text(_SETTINGS.format(settings), "utf-8")
    return f"-env:UserInstallation={user.parent.as_uri()}"


def _output(path: Path) -> bytes | UnreadableError:
    if path.stat().st_size > limit("PERILKIT_MAX_FILE_BYTES"):
        return UnreadableError(
            phrase("it converts to too many bytes ({own_limit})", own_limit=stated("PERILKIT_MAX_FILE_BYTES"))
        )
    return path.read_bytes()
