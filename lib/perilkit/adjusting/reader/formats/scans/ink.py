"""Finding printed letters in a picture: small dark marks on plain paper, side by side and of a like height."""

from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageFilter
from scipy import ndimage

from perilkit.arrays import Array, Floats

_SURVEYED_SIDE = 1800  # pixels; a larger picture is reduced to look for letters
_PAPER_BLOCKS = 60  # along the longer side, in each of which the shade of the paper is found
_DARKEST_PAPER = 90  # of 255
_INK, _PAPER = 0.72, 0.88  # of the paper's shade: ink is darker than the first, and paper lighter than the second
_LEAST_PAPER_AROUND = 0.5  # the share of plain paper in the square around a letter
_LEAST_LIGHT_SHARE = 0.15  # of a picture that has any paper in it
_SMALLEST_LETTER, _LARGEST_LETTER = 4, 70  # pixels
_NEIGHBOUR = 1.7  # the furthest that the next letter stands, in sizes of a letter
_FEWEST_LETTERS = 10
_LEAST_FLANKED = 0.2  # the share of letters that have two neighbours, as specks seldom do
_SHORTEST_BLUR, _LONGEST_BLUR = 2, 12  # of a word whose letters run together, in heights
_THINNEST_BLUR = 0.8  # of the usual mark
_FAINTEST_INK, _FULL_INK = 0.85, 0.45  # of the paper's shade
_DARKEST_SHARE = 0.001  # of the pixels, that show how dark the ink is
_PLAIN_GROUND, _GROUND_SHADES = 0.75, 12  # the share of pixels within so many shades of the median
_MOST_SKEW, _SKEW_STEP = 20, 0.1  # degrees
_LEAST_ALIGNMENT = 1.5  # how much more the letters share lines at the best angle than at a usual one
_FEW_TO_ALIGN = 150  # letters; short lines are nearly level at any angle
_LETTERS_IN_A_LINE = 4
_HALF_SHADE = 128
_STROKE_HEIGHT, _STROKE_WIDTH = 0.7, 0.28  # of the word's height, and of its own; a 1 is a third as wide as high
_MOST_MARKS = 3000  # that are compared with one another


class Print(NamedTuple):
    """The printed text that a picture seems to hold."""

    letters: int
    lines: int
    letter_height: float  # the median, in the picture's pixels
    turn: float  # degrees anticlockwise that make its lines level, though perhaps upside down
    paper_share: float


def dark_on_light(picture: Any) -> Any:
    """Reverse a negative, and darken faint print."""
    shares = np.cumsum(picture.histogram()) / (picture.width * picture.height)
    darkest, ground = (int(each) for each in np.searchsorted(shares, [_DARKEST_SHARE, 0.5]))
    plain = shares[min(ground + _GROUND_SHADES, 255)] - (
        shares[ground - _GROUND_SHADES] if ground > _GROUND_SHADES else 0
    )
    if plain > _PLAIN_GROUND and ground < _DARKEST_PAPER:
        return picture.point(lambda shade: 255 - shade)
    if plain > _PLAIN_GROUND and _FULL_INK * ground < darkest < _FAINTEST_INK * ground:
        gain = (1 - _FULL_INK) * ground / (ground - darkest)
        return picture.point(lambda shade: min(max(round(ground + gain * (shade - ground)), 0), 255))
    return picture


def on_white(picture: Any, blocks: int = _PAPER_BLOCKS) -> Floats:
    """Return each pixel's shade as a share of the paper's around it, which undoes shadows and tinted cells."""
    small = picture.reduce(max(max(picture.size) // blocks // 3, 1))
    paper = small.filter(ImageFilter.MaxFilter(5)).filter(ImageFilter.MinFilter(5))
    shade = np.asarray(paper.resize(picture.size, Image.Resampling.BILINEAR), np.float32)
    return np.minimum(np.asarray(picture, np.float32) / np.maximum(shade, _DARKEST_PAPER), 1)


def find_print(picture: Any) -> Print | None:
    """Measure the lines of print in a grey picture, or return None if it has none."""
    factor = -(-max(picture.size) // _SURVEYED_SIDE)
    small = picture.reduce(factor)
    if sum(small.histogram()[_DARKEST_PAPER:]) < _LEAST_LIGHT_SHARE * small.width * small.height:
        return None
    shades = on_white(small)
    x, y, width, height = _marks(shades)
    level, sideways = _letters_in_words(x, y, width, height), _letters_in_words(y, x, height, width)
    if is_sideways := bool(sideways.sum() > level.sum()):
        x, y, height = y, -x, width
    letters = sideways if is_sideways else level
    if letters.sum() < _FEWEST_LETTERS:
        return None
    x, y, height = (np.repeat(each, letters) for each in (x, y, height))
    letter_height = float(np.median(height))
    skew, lines, alignment = _skew(x, y, letter_height)
    if not lines or (alignment < _LEAST_ALIGNMENT and len(x) > _FEW_TO_ALIGN):
        return None
    return Print(len(x), lines, letter_height * factor, skew + 90 * is_sideways, float((shades > _PAPER).mean()))


def has_bare_stroke(word: Any) -> bool:
    """Whether the picture of a word holds an upright stroke with no flag or foot: an I, where a 1 was read."""
    labels, _ = ndimage.label(np.asarray(word) < _HALF_SHADE)
    sizes = [labels[place].shape for place in ndimage.find_objects(labels)]
    return any(height > _STROKE_HEIGHT * word.height and width < _STROKE_WIDTH * height for height, width in sizes)


def _letters_in_words(x: Floats, y: Floats, width: Floats, height: Floats) -> Array:
    """Count the letters in each mark, if lines run along x: 1 if it has a neighbour, more if it is a blurred word."""
    size = np.minimum(np.maximum(width, height), _LARGEST_LETTER)[:, None]
    across, down = np.abs(x[:, None] - x), np.abs(y[:, None] - y)
    neighbours = ((across > 0) & (across < _NEIGHBOUR * size) & (down < size / 3)).sum(1)
    is_blur = (width >= _SHORTEST_BLUR * height) & (width <= _LONGEST_BLUR * height) & (height >= _SMALLEST_LETTER)
    is_blur &= height >= _THINNEST_BLUR * np.median([*np.minimum(width, height), 0])  # not an l or a 1, seen sideways
    letters = np.where(is_blur, width // height, neighbours > 0).astype(int)
    return letters * (letters[is_blur | (neighbours > 1)].sum() > _LEAST_FLANKED * letters.sum())  # type: ignore[no-any-return]


def _marks(shades: Floats) -> Array:
    """Return the centres and sizes of the dark marks that could be letters, as four rows."""
    labels, _ = ndimage.label(shades < _INK)
    edges = np.array([(x.start, y.start, x.stop, y.stop) for y, x in ndimage.find_objects(labels)]).reshape(-1, 4)
    width, height = edges[:, 2] - edges[:, 0], edges[:, 3] - edges[:, 1]
    size, thickness = np.maximum(width, height), np.minimum(width, height)
    x, y = edges[:, 0] + width / 2, edges[:, 1] + height / 2
    is_letter = (size >= _SMALLEST_LETTER) & (thickness > 1) & (thickness <= _LARGEST_LETTER)
    is_letter &= size <= np.maximum(_LARGEST_LETTER, _LONGEST_BLUR * thickness)
    if is_letter.any():
        around = ndimage.uniform_filter((shades > _PAPER).astype(np.float32), int(4 * np.median(size[is_letter])))
        is_letter &= around[y.astype(int), x.astype(int)] > _LEAST_PAPER_AROUND
    kept = np.flatnonzero(is_letter)
    kept = kept[np.argsort(-thickness[kept], kind="stable")[:_MOST_MARKS]] if len(kept) > _MOST_MARKS else kept
    return np.array([x, y, width, height], np.float32)[:, kept]


def _skew(x: Floats, y: Floats, letter_height: float) -> tuple[float, int, float]:
    """Find the angle at which most letters share lines; return it, the number of lines, and how much it stands out."""

    def line_counts(degrees: float, step: float) -> Floats:
        levels = (y * np.cos(np.radians(degrees)) - x * np.sin(np.radians(degrees))) / (step * letter_height)
        return np.convolve(np.bincount((levels - levels.min()).astype(int)), [1.0, 2, 3, 2, 1])

    angles = np.arange(-_MOST_SKEW, _MOST_SKEW, _SKEW_STEP)
    sharing = np.array([np.square(line_counts(angle, 0.15)).sum() for angle in angles])
    best = float(angles[ndimage.uniform_filter1d(sharing, 3).argmax()])
    lines = ndimage.label(line_counts(best, 0.15) >= 2 * _LETTERS_IN_A_LINE)[1]
    return best, int(lines), float(sharing.max() / np.median(sharing))
