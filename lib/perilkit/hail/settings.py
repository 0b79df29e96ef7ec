"""How a table's features were built. It travels with them in a column, so that a model can refuse other ones."""

from collections.abc import Mapping

from perilkit.errors import DataError

COLUMN = "settings"
_CELL_TOLERANCE = 1.25  # a grid in degrees has smaller cells further north
_REMEDIES = {
    "thresholds": "with the same --thresholds",
    "step_hours": "on the same kind of grid, or with --step if its few times misled",
    "weights": "with the same kind of --exposure and population",
    "line": "with the same --line",
}


def as_text(settings: Mapping[str, str | None]) -> str:
    return " ".join(f"{name}={'_'.join(value.split())}" for name, value in settings.items() if value is not None)


def parse(text: str) -> dict[str, str]:
    return dict(item.partition("=")[::2] for item in text.split())


def check_alike(found: str, expected: str, name: str, other: str) -> None:
    ours, theirs = parse(found), parse(expected)
    for key in dict.fromkeys([*theirs, *ours]):
        here, there = ours.get(key, "none"), theirs.get(key, "none")
        if here != there and not (key == "cell_km" and _is_near(here, there)):
            raise DataError(
                f"{name} was built with {key}={here}, and {other} with {key}={there}; "
                f"run hail-aggregate {_REMEDIES.get(key, 'on the same kind of grid')}."
            )


def _is_near(here: str, there: str) -> bool:
    try:
        return 1 / _CELL_TOLERANCE < float(here) / float(there) < _CELL_TOLERANCE
    except (ValueError, ZeroDivisionError):
        return True  # cells without coordinates have no size to compare
