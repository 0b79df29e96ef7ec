"""The options that `event-project` and `fit event-claims` share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from perilkit_cli import options

if TYPE_CHECKING:
    from perilkit.events import EventData
    from perilkit_cli.job import Job


@dataclass(kw_only=True)
class EventInputs:
    files: options.Files = None
    events: Annotated[
        str | None, Option(metavar="FILE", help="event_id, start, end, [peril, area]. Default: found in the claims.")
    ] = None
    movements: Annotated[list[str] | None, Option(metavar="FILE", help="What was booked, by claim and date.")] = None
    as_of: options.AsOf = None
    match: Annotated[Literal["code", "window"] | None, Option(help="Default: by code if the claims have one.")] = None
    min_claims: Annotated[
        int | None, Option(metavar="N", min=1, help="The smallest event to propose. Default: 50.")
    ] = None
    bad_dates: Annotated[
        Literal["move", "drop", "stop"], Option(help="A report before its loss; move dates it on the loss.")
    ] = "move"

    def open(self, job: "Job") -> "EventData":
        from perilkit.events import EventData

        return EventData(
            as_of=options.parse_as_of(self.as_of),
            claims=job.open(self.files),
            events=job.open([self.events]) if self.events else None,
            movements=job.open(self.movements) if self.movements else None,
            match=self.match,
            min_claims=self.min_claims,
            bad_dates=self.bad_dates,
        )
