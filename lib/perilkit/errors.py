"""The errors a user can mend. Any other exception is a fault in perilkit."""


class PerilkitError(Exception):
    """Its message is one line: the place, the cause and the remedy."""


class DataError(PerilkitError):
    """An input cannot be used, or an output cannot be written."""


class UsageError(PerilkitError):
    """The options are wrong, whatever the data."""
