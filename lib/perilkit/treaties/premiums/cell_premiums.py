"""Sharing a line's premium among its postcodes, occupancies or any other cells."""

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import listed, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import names_a_code, names_a_date, names_a_place
from perilkit.treaties.losses.columns import check_amounts, first_found

_ADDED_COLUMNS = ("expected_loss", "technical_premium", "premium_per_contract")
_WEIGHT, _LINE, _COUNT = "__weight__", "__line__", "__count__"
_COUNT_TOLERANCE = 0.01


def cell_premiums(table: Table, weight: str | None, lines: pl.DataFrame, unit: float) -> pl.DataFrame:
    """Add to each row of the table its share of its line's mean loss and required premium.

        share = weight / sum of the weights of the line

    `lines` is `Tariff.lines` with their contracts. Where the table counts policies, a premium per contract is added
    too, in the currency of which a loss of 1 is `unit`.
    """
    if taken := [name for name in _ADDED_COLUMNS if name in table.columns]:
        raise DataError(f"{table.name} already has a column {taken[0]}; rename it.")
    if table.find("rate") and table.find("event_id"):
        warn(
            phrase(
                "{name} has event rates, which --exposure does not use; give it as --elt, to share by the events.",
                name=table.name,
            )
        )
    weight = table.require(weight or ("prediction" if table.find("prediction") else "loss"), "--weight")
    line = (
        table.require("line") if lines.height > 1 else first_found(table, "line") if lines["line"][0] != "all" else None
    )
    count = first_found(table, "policies", "contracts")
    wanted = {_WEIGHT: (weight, Kind.NUMBER), _LINE: (line, Kind.TEXT), _COUNT: (count, Kind.NUMBER)}
    carried = {name: (name, Kind.CARRIED) for name in table.columns}
    rows = table.read(carried | {alias: (name, kind) for alias, (name, kind) in wanted.items() if name})
    rows = rows if line else rows.with_columns(pl.lit(lines["line"][0]).alias(_LINE))
    check_amounts(table, rows, _WEIGHT, weight)
    if count:
        check_amounts(table, rows, _COUNT, count)
    is_unknown = ~pl.col(_LINE).is_in(lines["line"].to_list()).fill_null(False)
    table.refuse(rows.filter(is_unknown), f"the line is {{}}; give one of {listed(lines['line'])}", _LINE)
    if count and (storm := first_found(table, "event", "event_id", "year")) and rows[storm].n_unique() > 1:
        rows = _summed_over_storms(table, rows, storm, weight, count)
    if count:
        _warn_of_other_counts(table.name, rows, count, lines)
    line_weight = pl.col(_WEIGHT).sum().over(_LINE)
    table.refuse(
        rows.filter(line_weight == 0), f"{weight} is 0 throughout the line {{}}; name another with --weight", _LINE
    )

    def share_of(column: str) -> pl.Expr:
        return pl.col(_LINE).replace_strict(lines["line"], lines[column]) * pl.col(_WEIGHT) / line_weight

    rows = rows.with_columns(expected_loss=share_of("gross_loss"), technical_premium=share_of("required_premium"))
    if count:
        each = pl.when(pl.col(_COUNT) > 0).then(pl.col("technical_premium") * unit / pl.col(_COUNT))
        rows = rows.with_columns(premium_per_contract=each)
    return rows.drop(ROW, *wanted, strict=False)


def _summed_over_storms(table: Table, rows: pl.DataFrame, storm: str, weight: str, count: str) -> pl.DataFrame:
    """Add up the costs of a cell that has a row for each storm, and count its policies once.

    Text and codes say which cell a row is. Other columns, such as a storm's gust, are left out.
    """
    own = [name for name in table.columns if name not in (storm, weight, count) and not names_a_date(name)]
    cell = [name for name in own if rows.schema[name] == pl.String or names_a_code(name) or names_a_place(name)]
    # A storm's name or family says nothing of the cell.
    cell = [
        name for name in cell if not 1 < rows[name].n_unique() <= rows[storm].n_unique() == rows.n_unique([storm, name])
    ]
    keys = [*cell, _LINE, _COUNT, count]
    if cell and rows.n_unique(keys) == rows.height:
        return rows
    fault = f"the cells cannot be told from one {storm} to the next; give a row a cell, with its {count} once"
    is_unclear = ~pl.struct(*cell, _LINE, storm).is_first_distinct() | (
        pl.col(_COUNT).n_unique().over(*cell, _LINE) > 1
    )
    table.refuse(rows.filter(is_unclear), fault)
    note(f"{table.name}: each cell's {weight} is added up over {storm}, and its {count} counted once.")
    summed = rows.group_by(keys, maintain_order=True).agg(pl.col(_WEIGHT).sum(), pl.col(ROW).first())
    summed = summed.with_columns(pl.col(_WEIGHT).alias(weight))
    return summed.select(name for name in rows.columns if name in summed.columns)


def _warn_of_other_counts(name: str, rows: pl.DataFrame, count: str, lines: pl.DataFrame) -> None:
    for line, contracts in lines.select("line", "contracts").drop_nulls().iter_rows():
        found = rows.filter(pl.col(_LINE) == line)[_COUNT].sum()
        if found and abs(found - contracts) > _COUNT_TOLERANCE * contracts:
            warn(
                phrase(
                    "{name} has {found:,.0f} {count} for the line {line}, and the settings {contracts:,.0f} contracts, "
                    "so their premiums per contract disagree; give each policy once, and all of them.",
                    name=name,
                    found=found,
                    count=count,
                    line=line,
                    contracts=contracts,
                )
            )
