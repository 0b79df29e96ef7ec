"""The start of the `perilkit` command, and of `python -m perilkit_cli`."""

from perilkit_cli.signals import stop_at_signals


def start() -> None:
    """Watch for signals before the slow imports, during which Ctrl-C would print a traceback."""
    stop_at_signals()

    from perilkit_cli.main import main

    main()


if __name__ == "__main__":
    start()
