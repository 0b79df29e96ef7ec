"""The options that `event-project` and `fit event-claims` share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from perilkit_cli import options
from perilkit_cli.book_options import BookInputs, Movements

if TYPE_CHECKING:
    from perilkit.events import EventData
    from perilkit_cli.job import Job


@dataclass(kw_only=True)
class EventInputs(BookInputs):
    files: options.Files = None
    events: Annotated[
        str | None,
        Option(metavar="FILE", help="The events: event_id, start, end, [peril, area]. Default: found in the claims."),
    ] = None
    movements: Movements = None
    as_of: options.AsOf = None
    match: Annotated[
        Literal["code", "window"] | None,
        Option(help="How claims find their event. Default: by code if they have one, else by date and area."),
    ] = None
    min_claims: Annotated[
        int | None,
        Option(
            metavar="N", min=1, max=10_000_000, help="The fewest claims in an event found from spikes. Default: 50."
        ),
    ] = None

    def event_data(self, job: "Job") -> "EventData":
        from perilkit.events import EventData

        book = self.open(job, self.files, self.movements, options.parse_as_of(self.as_of), events=self.events)
        return EventData(claims=book, match=self.match, min_claims=self.min_claims)
