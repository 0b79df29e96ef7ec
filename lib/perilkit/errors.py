"""The errors a user can mend. Any other exception is a fault in perilkit."""


class PerilkitError(Exception):
    """Its message is one line: the place, the cause and the remedy."""


class DataError(PerilkitError):
    """An input cannot be used, or an output cannot be written."""


class UsageError(PerilkitError):
    """The options are wrong, whatever the data."""


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise UsageError(f"--level {level:g} is not between 0 and 1; for 90% write 0.9.")
