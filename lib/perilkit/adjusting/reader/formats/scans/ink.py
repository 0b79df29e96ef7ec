"""Finding printed letters in a picture: small dark marks on plain paper, side by side and of a like height."""

from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageFilter
from scipy import ndimage

from perilkit.arrays import Floats

_SURVEYED_SIDE = 1800  # pixels; a larger picture is reduced to look for letters
_PAPER_BLOCKS = 60  # along the longer side, in each of which the shade of the paper is found
_DARKEST_PAPER = 90  # of 255
_INK, _PAPER = 0.72, 0.88  # of the paper's shade: ink is darker than the first, and paper lighter than the second
_LEAST_PAPER_AROUND = 0.5  # the share of plain paper in the square around a letter
_LEAST_LIGHT_SHARE = 0.15  # of a picture that has any paper in it
_SMALLEST_LETTER, _LARGEST_LETTER = 4, 70  # pixels
_NEIGHBOUR = 1.7  # the furthest that the next letter stands, in sizes of a letter
_FEWEST_LETTERS = 10
_MOST_SKEW, _SKEW_STEP = 10, 0.05  # degrees
_LEAST_ALIGNMENT = 1.5  # how much more the letters share lines at the best angle than at a usual one
_FEW_TO_ALIGN = 150  # letters; short lines are nearly level at any angle
_LETTERS_IN_A_LINE = 4
_MOST_SAMPLED = 3000  # letters


class Print(NamedTuple):
    """The printed text that a picture seems to hold."""

    letters: int
    lines: int
    letter_height: float  # the median, in the picture's pixels
    turn: float  # degrees anticlockwise that make its lines level, though perhaps upside down
    paper_share: float


def on_white(picture: Any, blocks: int = _PAPER_BLOCKS) -> Floats:
    """Return each pixel's shade as a share of the paper's around it, which undoes shadows and tinted cells."""
    small = picture.reduce(max(max(picture.size) // blocks // 3, 1))
    paper = small.filter(ImageFilter.MaxFilter(5)).filter(ImageFilter.MinFilter(5))
    shade = np.asarray(paper.resize(picture.size, Image.Resampling.BILINEAR), np.float32)
    return np.minimum(np.asarray(picture, np.float32) / np.maximum(shade, _DARKEST_PAPER), 1)  # type: ignore[no-any-return]


def find_print(picture: Any) -> Print | None:
    """Measure the lines of print in a grey picture, or return None if it has none."""
    factor = -(-max(picture.size) // _SURVEYED_SIDE)
    small = picture.reduce(factor)
    if sum(small.histogram()[_DARKEST_PAPER:]) < _LEAST_LIGHT_SHARE * small.width * small.height:
        return None
    shades = on_white(small)
    x, y, width, height = _marks(shades)
    if len(x) < _FEWEST_LETTERS:
        return None
    size = np.maximum(width, height)
    sample = slice(None, None, len(x) // _MOST_SAMPLED + 1)
    across, down = np.abs(x[sample, None] - x), np.abs(y[sample, None] - y)
    is_near = (across + down > 0) & (np.maximum(across, down) < _NEIGHBOUR * size[sample, None])
    beside, below = ((is_near & (offset < size[sample, None] / 3)).any(1) for offset in (down, across))
    is_sideways = below.sum() > beside.sum()
    in_words = np.arange(len(x))[sample][below if is_sideways else beside]
    if len(in_words) < _FEWEST_LETTERS:
        return None
    if is_sideways:
        x, y, height = y, -x, width
    letter_height = float(np.median(height[in_words]))
    skew, lines, alignment = _skew(x[in_words], y[in_words], letter_height)
    paper_share = float((shades > _PAPER).mean())
    if not lines or (alignment < _LEAST_ALIGNMENT and len(in_words) > _FEW_TO_ALIGN):
        return None
    return Print(len(in_words), lines, letter_height * factor, skew + 90 * is_sideways, paper_share)


def _marks(shades: Floats) -> Floats:
    """Return the centres and sizes of the dark marks that could be letters, as four rows."""
    labels, _ = ndimage.label(shades < _INK)
    edges = np.array([(x.start, y.start, x.stop, y.stop) for y, x in ndimage.find_objects(labels)]).reshape(-1, 4)
    width, height = edges[:, 2] - edges[:, 0], edges[:, 3] - edges[:, 1]
    size = np.maximum(width, height)
    x, y = edges[:, 0] + width / 2, edges[:, 1] + height / 2
    is_letter = (size >= _SMALLEST_LETTER) & (size <= _LARGEST_LETTER) & (np.minimum(width, height) > 1)
    if is_letter.any():
        around = ndimage.uniform_filter((shades > _PAPER).astype(np.float32), int(4 * np.median(size[is_letter])))
        is_letter &= around[y.astype(int), x.astype(int)] > _LEAST_PAPER_AROUND
    return np.array([x, y, width, height], np.float32)[:, is_letter]


def _skew(x: Floats, y: Floats, letter_height: float) -> tuple[float, int, float]:
    """Find the angle at which most letters share lines; return it, the number of lines, and how much it stands out."""

    def line_counts(degrees: float, step: float) -> Floats:
        levels = (y * np.cos(np.radians(degrees)) - x * np.sin(np.radians(degrees))) / (step * letter_height)
        return np.convolve(np.bincount((levels - levels.min()).astype(int)), [1.0, 2, 3, 2, 1])

    angles = np.arange(-_MOST_SKEW, _MOST_SKEW, _SKEW_STEP)
    sharing = np.array([np.square(line_counts(angle, 0.15)).sum() for angle in angles])
    best = float(angles[ndimage.uniform_filter1d(sharing, 5).argmax()])
    lines = ndimage.label(line_counts(best, 0.15) >= 2 * _LETTERS_IN_A_LINE)[1]
    return best, int(lines), float(sharing.max() / np.median(sharing))
