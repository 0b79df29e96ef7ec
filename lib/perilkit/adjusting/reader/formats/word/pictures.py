"""The pictures pasted in a Word file's body that are large enough to hold a table, read by OCR."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from perilkit.adjusting.reader.formats.scans.pictures import (
    Extent,
    frames_of,
    inset_extent,
    is_large_enough,
    is_photograph,
    is_picture,
)
from perilkit.adjusting.reader.formats.scans.recognition import Scan, read_scan
from perilkit.adjusting.reader.formats.word.markup import LOCAL_NAMES
from perilkit.adjusting.reader.text.document import UnreadableError
from perilkit.messages import phrase
from perilkit.tables.limits import limit, stated

_EMU_A_POINT = 12_700
_POINTS = {"pt": 1, "in": 72, "cm": 28.35, "mm": 2.835, "px": 0.75}
_STYLED_SIDE = re.compile(r"(?<![\w-])(width|height):\s*(\d+(?:\.\d+)?)(pt|in|cm|mm|px)")
_PAGE_POINTS = 500  # the height from which a picture is a page of its own
_UNKNOWN_POINTS = 400
_WHOLE = 100_000  # a crop is stored in thousandths of a per cent
_DRAWN_AMOUNT = re.compile(rb"\d[.,]\d\d(?!\d)|\d\0[.,]\0\d\0\d\0(?!\d)|[\d ]\0\xac\x20")  # in 8 bits or in 16
_BITMAP_HEADER = re.compile(rb"\x28\0\0\0..\0\0..(?:\0\0|\xff\xff)\x01\0[\x01\x04\x08\x10\x18\x20]\0", re.DOTALL)
_DRAWING = phrase("it is a drawing or an embedded workbook with figures, which is not read; paste it as a table")
_MOST_REMEMBERED = 200_000  # bytes of a picture


def pasted_scans(root: Any, images: Mapping[str, str], archive: zipfile.ZipFile) -> Iterator[tuple[Any, str, Scan]]:
    """Yield the paragraph, the place and the reading of each picture. `images` has their paths by relationship."""
    rank = 0
    for element in root.iter("{*}blip", "{*}imagedata"):
        path = next((images[name] for key, name in element.items() if key[0] == "{" and name in images), None)
        around = {LOCAL_NAMES[each.tag]: each for each in reversed(list(element.iterancestors()))}
        if path is None or "p" not in around or around.keys() & {"del", "moveFrom", "Fallback"}:
            continue
        rank += 1
        width, height = _shown_size(around)
        if is_large_enough(width, height):
            if archive.getinfo(path).file_size > limit("PERILKIT_MAX_FILE_BYTES"):
                raise UnreadableError(
                    phrase(
                        "a picture unpacks to too many bytes ({own_limit})", own_limit=stated("PERILKIT_MAX_FILE_BYTES")
                    )
                )
            content = archive.read(path)
            read = _remembered if len(content) < _MOST_REMEMBERED else _read
            is_behind_text = "anchor" in around and around["anchor"].get("behindDoc") == "1"  # as headed paper is
            is_page = height > _PAGE_POINTS and not is_behind_text
            scan = read(content, _crop(element), "page" if is_page else inset_extent(width, height))
            if scan.setback:
                _remembered.cache_clear()
            yield around["p"], f"picture {rank}", scan


def _shown_size(around: Mapping[str, Any]) -> tuple[float, float]:
    """Return a picture's width and height on the page, in points."""
    frame = around.get("inline", around.get("anchor"))
    if frame is not None and (extent := frame.find("{*}extent")) is not None:
        return float(extent.get("cx", 0)) / _EMU_A_POINT, float(extent.get("cy", 0)) / _EMU_A_POINT
    style = around["shape"].get("style", "") if "shape" in around else ""
    sides = {side: float(size) * _POINTS[unit] for side, size, unit in _STYLED_SIDE.findall(style)}
    return sides.get("width", _UNKNOWN_POINTS), sides.get("height", _UNKNOWN_POINTS)


def _crop(element: Any) -> tuple[float, ...]:
    """Return the shares that are cropped from the left, top, right and bottom, which Word stores and does not show."""
    crop = element.getparent().find("{*}srcRect")
    shares = ("0" if crop is None else crop.get(side, "0") for side in "ltrb")
    return tuple(int(share) / _WHOLE if share.isdecimal() else 0 for share in shares)


def _read(content: bytes, crop: tuple[float, ...], extent: Extent) -> Scan:
    if not is_picture(content):  # a Windows metafile, which holds text to be drawn, or else a bitmap
        bitmap = _BITMAP_HEADER.search(content)
        if _DRAWN_AMOUNT.search(content[: bitmap.start()] if bitmap else content) and b"<svg" not in content:
            return Scan(fault=_DRAWING)
        if bitmap is None:
            return Scan()
        content = content[bitmap.start() :]
    if is_photograph(content):
        return Scan()
    try:
        picture = next(frames_of(content))
    except UnreadableError as error:
        return Scan(fault=str(error))
    (left, top, right, bottom), (width, height) = crop, picture.size
    if any(crop) and left + right < 1 and top + bottom < 1:
        picture = picture.crop((left * width, top * height, (1 - right) * width, (1 - bottom) * height))
    return read_scan(picture, extent)


_remembered = lru_cache(maxsize=16)(_read)  # a firm's letterhead is the same in every file
