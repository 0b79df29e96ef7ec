"""What is known of each storm: its dates, its return period and its family."""

import polars as pl

from perilkit.errors import DataError
from perilkit.geo.windows import event_column
from perilkit.messages import in_all, quoted
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.wind.recipe import ALL, MAJOR, MINOR

_FAMILIES = {"major": MAJOR, "majeure": MAJOR, "majeur": MAJOR, "minor": MINOR, "mineure": MINOR, "mineur": MINOR}
_TYPES = {"start": pl.Date, "end": pl.Date, "return_period": pl.Float64, "stated": pl.String}


def read_storms(events: Table | None) -> pl.DataFrame:
    """storm, start, end, return_period and the family that is `stated`; null where the table does not say."""
    frame = pl.DataFrame(schema={"storm": pl.String})
    if events is not None:
        columns = {
            "storm": (event_column(events) or events.require("event_id"), Kind.TEXT),
            "start": (events.find("start") or events.find("date"), Kind.DATE),
            "end": (events.find("end"), Kind.DATE),
            "return_period": (events.find("return_period"), Kind.NUMBER),
            "stated": (events.find("family"), Kind.TEXT),
        }
        frame = events.read({name: (found, kind) for name, (found, kind) in columns.items() if found})
    frame = frame.with_columns(pl.lit(None, kind).alias(name) for name, kind in _TYPES.items() if name not in frame)
    family = pl.col("stated").str.to_lowercase().replace_strict(_FAMILIES, default=None)
    if events is not None:
        frame = frame.unique(["storm", *_TYPES], keep="first", maintain_order=True)
        for is_bad, fault in (
            (pl.col("storm").is_null() | ~pl.col("storm").is_first_distinct(), "is blank, or listed again"),
            (pl.col("stated").is_not_null() & family.is_null(), "has a family that is not major, minor or blank"),
        ):
            if (bad := frame.filter(is_bad)).height:
                name = quoted(bad["storm"][0] or "")
                raise DataError(f"{events.place(bad[ROW][0])}: event {name} {fault}{in_all(bad.height)}; mend it.")
    return frame.select("storm", "start", pl.coalesce("end", "start"), "return_period", stated=family)


def with_families(storms: pl.DataFrame, threshold: float | None) -> pl.DataFrame:
    """Major where the 95th percentile of the places' gusts passes the threshold, unless a family is stated."""
    if threshold is None:
        return storms.with_columns(family=pl.lit(ALL))
    by_gust = pl.when(pl.col("gust_p95") > threshold).then(pl.lit(MAJOR)).otherwise(pl.lit(MINOR))
    return storms.with_columns(family=pl.coalesce("stated", by_gust))
