"""Terms come from a settings file or from options. The same code checks both, and names each as it was given."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from perilkit.errors import DataError, PerilkitError, UsageError
from perilkit.messages import quoted
from perilkit.settings import Settings


class Options(Settings):
    """The options that were given; None stands for one that was not."""

    def __init__(self, values: Mapping[str, Any], known: Collection[str]) -> None:
        super().__init__({key: value for key, value in values.items() if value is not None}, "the options", known)

    def error(self, key: str, wanted: str) -> Any:
        found = f"is {quoted(self.values[key])}" if key in self else "is missing"
        return UsageError(f"{called(self, key)} {found}; give {wanted}.")


def called(terms: Settings, key: str) -> str:
    return f"--{key.replace('_', '-')}" if isinstance(terms, Options) else key


def fault(terms: Settings, text: str) -> PerilkitError:
    return UsageError(text) if isinstance(terms, Options) else DataError(f"{terms.place}: {text}")


def refuse(terms: Settings, keys: Iterable[str], reason: str) -> None:
    for key in keys:
        if key in terms:
            raise fault(terms, f"{called(terms, key)} {reason}; drop it.")


def positive(terms: Settings, key: str, default: float | None = None, most: float = float("inf")) -> float:
    value = terms.number(key, default, most=most)
    if value == 0:
        raise terms.error(key, "a number above 0")
    return value


def check_distinct(terms: Settings, what: str, names: list[str]) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        raise fault(terms, f"two {what}s are called {quoted(twice[0])}; give each its own name.")
