"""A scanned page made ready for OCR: level, its letters of one size, black on white, and its ruled lines taken out."""

from typing import Any

import numpy as np
from PIL import Image, ImageFilter
from scipy import ndimage

from perilkit.adjusting.reader.formats.page_layout.boxes import Rule
from perilkit.adjusting.reader.formats.scans.ink import Print, on_white

# In pixels of the cleaned page.
LETTER_HEIGHT = 22  # as in 10-point type at 300 dpi, on which Tesseract does best
_LONGEST_SIDE = 5000
_SHORTEST_LEVEL_RULE, _SHORTEST_UPRIGHT_RULE = 4 * LETTER_HEIGHT + 1, 33
_TALLEST_LETTER = 48  # an upright stroke no longer than this is a rule only if it joins two level ones
_THICKEST_RULE = 9
_LARGEST_SPECK = 12  # in area
_BORDER = 20
_SMOOTHING = 0.7
_INK, _RULE_INK, _DARK, _GREY = 0.65, 0.8, 0.55, 0.78  # of the paper's shade
_LARGEST_DOT, _SHORTEST_LEADER = 10, 5 * LETTER_HEIGHT
_BAND_FILL = 0.6  # the dark share of a band with white letters
_TALLEST_GREY_BAND = 8 * LETTER_HEIGHT
_LEAST_LETTERING, _MOST_LETTERING = 0.01, 0.3  # the share of a grey band that its white letters take
_LEAST_SKEW = 0.1  # degrees


def cleaned(picture: Any, found: Print) -> tuple[Any, list[Rule]]:
    """Return the cleaned picture, and its ruled lines in pixels from the bottom left corner."""
    quarters = round(found.turn / 90)
    picture = picture.rotate(90 * quarters, expand=True)
    scale = min(LETTER_HEIGHT / found.letter_height, _LONGEST_SIDE / max(picture.size))
    size = max(round(picture.width * scale), 1), max(round(picture.height * scale), 1)
    picture = picture.resize(size, Image.Resampling.LANCZOS)
    paper = int(np.percentile(np.asarray(picture)[::8, ::8], 80))
    if abs(skew := found.turn - 90 * quarters) > _LEAST_SKEW:
        picture = picture.rotate(skew, Image.Resampling.BILINEAR, expand=True, fillcolor=paper)
    picture = picture.filter(ImageFilter.GaussianBlur(_SMOOTHING))
    for darkness in (_GREY, _DARK):
        picture = _with_bands_cleared(picture, paper, darkness)
    shades = np.pad(on_white(picture, max(picture.size) // LETTER_HEIGHT // 2 + 1), _BORDER, constant_values=1)
    rules = _take_out_rules(shades)
    labels, _ = ndimage.label(shades < _INK)
    labels[_dot_leaders(labels)] = 0
    areas = np.bincount(labels.ravel())
    areas[0] = 0
    is_letter = (areas > _LARGEST_SPECK)[labels]
    is_dot = (areas > 1)[labels] & _grown(is_letter, LETTER_HEIGHT)  # of an i, or a decimal point
    shades[~_grown(is_letter | is_dot, 5)] = 1
    return Image.fromarray((255 * shades).astype(np.uint8)), rules


def upside_down(page: Any, rules: list[Rule]) -> tuple[Any, list[Rule]]:
    """Give a cleaned page and its rules a half turn."""
    turned = []
    for is_upright, position, start, end in rules:
        across, along = page.size if is_upright else page.size[::-1]
        turned.append(Rule(is_upright, across - position, along - end, along - start))
    return page.rotate(180), turned


def _spread(mask: Any, length: int, axis: int) -> Any:
    """Stretch each mark along an axis. Doubling the stretch at each step is several times quicker than a filter."""
    spread, reach = np.roll(mask, -(length // 2), axis), 1
    while reach < length:
        step = min(reach, length - reach)
        spread |= np.roll(spread, step, axis)
        reach += step
    return spread


def _grown(mask: Any, size: int) -> Any:
    return _spread(_spread(mask, size, 0), size, 1)


def _opened(mask: Any, length: int, axis: int) -> Any:
    """Keep the parts of a mask that run on for this length."""
    return _spread(~_spread(~mask, length, axis), length, axis)


def _dot_leaders(labels: Any) -> Any:
    """Mark the rows of dots that lead to an amount. Tesseract reads them as letters, and spoils its first digit."""
    sizes = [max(y.stop - y.start, x.stop - x.start) for y, x in ndimage.find_objects(labels)]
    dots = np.array([False, *(size <= _LARGEST_DOT for size in sizes)])[labels]
    chains = _spread(_spread(dots, 3, 0), LETTER_HEIGHT, 1) & (dots | (labels == 0))  # a letter breaks a chain
    return dots & _grown(_opened(chains, _SHORTEST_LEADER, 1), _LARGEST_DOT)


def _with_bands_cleared(picture: Any, paper: int, darkness: float) -> Any:
    """Turn the letters on a band of this darkness or more, as in a table's headings, to black on white."""
    shades = np.array(picture)
    is_dark = shades < darkness * paper
    solid = _opened(_opened(is_dark[::2, ::2], _THICKEST_RULE // 2 + 1, 0), _THICKEST_RULE // 2 + 1, 1)
    for rows, columns in ndimage.find_objects(ndimage.label(solid)[0]):
        band = np.s_[2 * rows.start : 2 * rows.stop, 2 * columns.start : 2 * columns.stop]
        height, width = is_dark[band].shape
        if height > LETTER_HEIGHT and width > _SHORTEST_LEVEL_RULE and is_dark[band].mean() > _BAND_FILL:
            ground = float(np.median(shades[band]))
            inner = shades[band][_THICKEST_RULE:-_THICKEST_RULE, _THICKEST_RULE:-_THICKEST_RULE]
            # Grey may bear black letters as well as white ones.
            white, black = (inner > (ground + paper) / 2).mean(), (inner < ground / 2).mean()
            if darkness == _GREY and (white > _MOST_LETTERING or height > _TALLEST_GREY_BAND):
                continue  # a dark band beside a paler one, or a shadow
            if ground < _DARK * paper or white > max(black, _LEAST_LETTERING):
                shades[band] = paper * (1 - np.clip((shades[band] - ground) / (paper - ground), 0, 1))
            else:
                shades[band] = np.minimum(shades[band] * (paper / ground), paper)
            shades[band][[0, 1, 2, -3, -2, -1]] = 0  # its edges part it from the next rows, as rules do
    return Image.fromarray(shades)


def _take_out_rules(shades: Any) -> list[Rule]:
    """Whiten the ruled lines, which Tesseract would read as letters, and return them."""
    is_ink, page_height = shades < _RULE_INK, len(shades)
    rules, taken = [], np.zeros_like(is_ink)
    for is_upright, length in ((False, _SHORTEST_LEVEL_RULE), (True, _SHORTEST_UPRIGHT_RULE)):
        # A rule is unbroken for longer than any letter, though it may step sideways by a pixel.
        lines = _opened(_spread(is_ink, 2, int(is_upright)), length, int(not is_upright))
        labels, _ = ndimage.label(lines)
        for rank, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
            along, across = (rows, columns) if is_upright else (columns, rows)
            own = labels[rows, columns] == rank
            reach = along.stop - along.start
            is_letter = reach <= _TALLEST_LETTER and not taken[[rows.start, rows.stop - 1], columns].any(1).all()
            if is_letter or own.sum() > _THICKEST_RULE * reach:
                lines[rows, columns] &= ~own  # a letter, letters that run together, or a photograph
            elif is_upright:
                middle = (across.start + across.stop) / 2
                rules.append(Rule(True, middle, page_height - along.stop, page_height - along.start))
            else:
                rules.append(Rule(False, page_height - (across.start + across.stop) / 2, along.start, along.stop))
        taken = _grown(lines, 3)
        shades[taken] = 1
    return rules
