"""The errors a user can mend. Any other exception is a fault in perilkit."""

from collections.abc import Iterator


class PerilkitError(Exception):
    """Its message is one line: the place, the cause and the remedy."""


class DataError(PerilkitError):
    """An input cannot be used, or an output cannot be written."""


class MachineError(DataError):
    """The machine lacks something, such as room on a disk or a system library. The inputs are not at fault."""


class UsageError(PerilkitError):
    """The options are wrong, whatever the data."""


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error, then the one that it was raised from, and so on."""
    while error is not None:
        yield error
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise UsageError(f"--level {level:g} is not between 0 and 1; for 90% write 0.9.")
