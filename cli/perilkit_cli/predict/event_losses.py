"""When the event loss table is among the tables of `predict`, whatever the kind of model."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from perilkit.errors import PerilkitError
from perilkit.messages import note

if TYPE_CHECKING:
    from perilkit.tables.reader import Table
    from perilkit_cli.job import Job


def offers_elt(job: "Job", make: Callable[[], object], footprints: "Table", events: "Table | None") -> bool:
    """Tell whether to offer the table: if it is the one shown, or if --out-dir finds rates that give one.

    `make` works the table out, and remembers it. A column that only looks like a rate must not stop the other tables.
    """
    from perilkit.catalogues.rates import has_rates

    if job.shown == "elt":
        make()
        return True
    if not (job.writes_every_table and has_rates(footprints, events)):
        return False
    try:
        make()
    except PerilkitError as error:
        note(f"No event loss table is written: {error}")
        return False
    return True
