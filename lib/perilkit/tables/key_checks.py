"""Keys that cannot be trusted to tell rows apart."""

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import listed, quoted
from perilkit.tables.database import Database


def refuse_doubtful_keys(database: Database, names: str, keys: str, remedy: str) -> None:
    """`keys` is a query for key and written, over the tables that `names` describes."""
    split = rf"SELECT key, written FROM ({keys}) WHERE regexp_matches(written, '\d[^[:alnum:]]+\d')"
    odd = database.store("split_keys", split)
    rounded = odd.filter(pl.col("written").str.contains(r"^\d[.,]\d+E\+\d+$")).head(1).collect()
    if rounded.height:
        raise DataError(
            f"{names}: the key {quoted(rounded['written'][0])} has lost digits in a spreadsheet; export it as text."
        )
    # 2023-1-12 and 2023/1/12 are one key; 2023-11-2 is another, though the same once its separators go.
    pattern = r"regexp_extract_all(regexp_replace(written, '[.,]0$', ''), '[1-9]\d*')"
    clashes = database.fetch(
        f"SELECT min(written) AS first, max(written) AS last FROM split_keys GROUP BY key "
        f"HAVING min(hash({pattern})) != max(hash({pattern})) ORDER BY first LIMIT 5"
    )
    if clashes.height:
        pairs = listed(f"{quoted(first)} = {quoted(last)}" for first, last in clashes.iter_rows())
        raise DataError(f"{names}: different keys become one when normalised: {pairs}; {remedy}.")
