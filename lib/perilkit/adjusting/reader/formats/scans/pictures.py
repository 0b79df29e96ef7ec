"""Opening TIFF, PNG and JPEG files as grey pictures, within the limits on pages and pixels."""

import io
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Literal

from perilkit.adjusting.reader.text.document import UnreadableError
from perilkit.messages import phrase
from perilkit.tables.limits import limit, stated

_SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*", b"GIF8", b"BM")
_FORMATS = ("PNG", "JPEG", "TIFF", "GIF", "BMP", "DIB")
_NARROWEST, _LOWEST = 110, 12  # points; anything smaller is a logo, a stamp or a bullet
_WIDEST_STAMP = 200  # points
_ENOUGH_PIXELS = (2000, 2000)  # a camera's JPEG is decoded at a fraction of its size, but no smaller
_LEAST_SCANNED_SIDE = 500  # pixels, along the longer side of a page
_LEAST_LETTERS_ON_A_PAGE = 60  # more than a logo or a signature has
_LINES_OF_A_SIGNATURE = 4
_LEAST_PAPER_SHARE = 0.7
_LEAST_EVEN_SHARE, _PAPER_SHADES = 0.35, 40  # so much of a page, even in shadow, is within so many shades of 256
_SQUARE_PIXELS = 1.2  # the most by which the two resolutions may differ
Extent = Literal["page", "inset", "stamp"]  # how much of a page a picture takes


def is_picture(content: bytes) -> bool:
    return content.startswith(_SIGNATURES)


def is_large_enough(width: float, height: float) -> bool:
    """Whether a picture shown at this size, in points, could hold a line of a table."""
    return max(width, height) >= _NARROWEST and min(width, height) >= _LOWEST


def inset_extent(width: float, height: float) -> Extent:
    """Class a picture that stands among text by its size in points. A small one is usually a firm's stamp."""
    return "inset" if max(width, height) > _WIDEST_STAMP else "stamp"


def check_pixels(width: int, height: int) -> None:
    if width * height > limit("PERILKIT_MAX_PIXELS"):
        raise UnreadableError(
            phrase("a picture has too many pixels ({own_limit})", own_limit=stated("PERILKIT_MAX_PIXELS"))
        )


def frames_of(content: bytes) -> Iterator[Any]:
    """Yield each page of a picture file, in grey. Only a TIFF file has several."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"):  # of its size, which is checked here, and of odd tags
            picture = Image.open(io.BytesIO(content), formats=_FORMATS)
            pages = getattr(picture, "n_frames", 1) if picture.format == "TIFF" else 1
        if pages > limit("PERILKIT_MAX_PAGES"):
            raise UnreadableError(
                phrase("it has {pages:,} pages ({own_limit})", pages=pages, own_limit=stated("PERILKIT_MAX_PAGES"))
            )
        for index in range(pages):
            with warnings.catch_warnings(action="ignore"):
                picture.seek(index)
                check_pixels(*picture.size)
                grey = _in_grey(picture)
            yield grey
    except Image.DecompressionBombError as error:
        raise UnreadableError(phrase("a picture has too many pixels; scan it at 300 dpi")) from error
    except (OSError, ValueError, SyntaxError, EOFError, TypeError, struct.error) as error:
        raise UnreadableError(phrase("a picture is damaged or cut short; copy it again")) from error


def _in_grey(picture: Any) -> Any:
    from PIL import Image, ImageOps

    picture.draft("L", _ENOUGH_PIXELS)
    across, down = picture.info.get("dpi") or (1, 1)
    if picture.mode.startswith("I;16"):
        picture = picture.point(lambda level: level / 256)
    if picture.has_transparency_data:
        picture = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture.convert("RGBA"))
    grey = ImageOps.exif_transpose(picture).convert("L")
    if down and _SQUARE_PIXELS < across / down <= 2 * _SQUARE_PIXELS:  # a fax has half as many lines as columns
        grey = grey.resize((grey.width, round(grey.height * across / down)), Image.Resampling.BICUBIC)
    return grey


def is_photograph(content: bytes) -> bool:
    """Tell quickly, from a JPEG's thumbnail-sized decoding, that it has no ground as even as paper."""
    from PIL import Image

    with suppress(OSError, ValueError, Image.DecompressionBombError), warnings.catch_warnings(action="ignore"):
        picture = Image.open(io.BytesIO(content), formats=["JPEG"])
        if picture.width * picture.height <= limit("PERILKIT_MAX_PIXELS"):
            picture.draft("L", (1, 1))
            counts = picture.convert("L").histogram()
            evenest = max(sum(counts[shade : shade + _PAPER_SHADES]) for shade in range(0, 256, 4))
            return evenest < _LEAST_EVEN_SHARE * sum(counts)
    return False


def may_be_scan(content: bytes) -> bool:
    """Whether a picture file looks like a page of text, and not a photograph, a logo or a signature."""
    from perilkit.adjusting.reader.formats.scans.ink import dark_on_light, find_print

    if not is_picture(content) or is_photograph(content):
        return False
    picture = next(frames_of(content))
    found = find_print(dark_on_light(picture)) if max(picture.size) >= _LEAST_SCANNED_SIDE else None
    return (
        found is not None
        and found.letters >= _LEAST_LETTERS_ON_A_PAGE
        and found.lines > _LINES_OF_A_SIGNATURE
        and found.paper_share > _LEAST_PAPER_SHARE
    )
