"""Public books as claims and movements, with their whole future."""

from datetime import date

import polars as pl


def splice(folder):
    """Simulated by others (Avanzi, Taylor and Wang). Its 40 quarters are laid on 2010 to 2019."""

    def day(quarters):
        start = pl.date(2010 + quarters.floor().cast(int) // 4, quarters.floor().cast(int) % 4 * 3 + 1, 1)
        length = (start.dt.offset_by("3mo") - start).dt.total_days()
        return start + pl.duration(days=(quarters % 1 * length).floor().cast(int))

    reported = pl.col("occurrence_time") + pl.col("notidel")
    claims = pl.read_parquet(folder / "splice_simulated_claim_5.parquet").select(
        claim_id="claim_no",
        loss_date=day(pl.col("occurrence_time")),
        report_date=day(reported),
        close_date=day(reported + pl.col("setldel")),
    )
    movements = pl.read_parquet(folder / "splice_simulated_incurred_5.parquet").select(
        claim_id="claim_no",
        date=day(pl.col("txn_time")),
        paid=pl.col("cumpaid") - pl.col("cumpaid").shift(fill_value=0).over("claim_no"),
        case_reserve="OCL",
    )
    return claims, movements


def ausauto(folder):
    """Real injury claims, each paid once at settlement. Only those settled from July 1993 to March 1999 are in the
    file, so earlier accidents, which lack their quick settlements, are left out."""
    claims = (
        pl.read_parquet(folder / "ausautoBI8999.parquet")
        .with_row_index("claim_id")
        .with_columns(pl.col("AccDate", "ReportDate", "FinDate").cast(pl.Date))
        .rename({"AccDate": "loss_date", "ReportDate": "report_date", "FinDate": "close_date"})
        .filter(pl.col("loss_date") >= date(1993, 7, 1))
    )
    return (
        claims.select("claim_id", "loss_date", "report_date", "close_date", "InjType1", "InjNb", "Legal"),
        claims.select("claim_id", date="close_date", paid="AggClaim"),
    )
