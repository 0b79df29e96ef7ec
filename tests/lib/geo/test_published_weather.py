"""Small files laid out as weather services publish theirs."""

import gzip
from datetime import datetime

import eccodes
import numpy as np
import polars as pl
import pytest

from perilkit.errors import DataError
from perilkit.geo import FootprintSettings, footprint
from perilkit.geo.hail.reports import read_reports
from perilkit.tables import open_table

HERE = pl.DataFrame({"lat": [47.0], "lon": [2.0]})


def value(source, period=None, **settings):
    return footprint(source, HERE, FootprintSettings(**settings), **period or {}).rows[0, -1]


def readings(**columns):
    return pl.DataFrame({"NUM_POSTE": "35001001", "LAT": 47.0, "LON": 2.0, **columns})


@pytest.mark.parametrize("code", [999.9, 999.0, 9999.0, -999.0])
def test_codes_for_no_gust_are_not_taken_for_a_wrong_unit(code):
    assert value(readings(GUST=[code, 60.0, code]), units="knots") == pytest.approx(60 * 1.852)


def test_a_doubtful_reading_is_named_only_where_it_counts(said):
    days = readings(AAAAMMJJ=["20231101", "20231102"], FXI=[49.0, 27.0], QFXI=[2, 1], RR=[5.0, 9.0], QRR=[1, 2])
    assert value(days, {"start": "2023-11-02"}) == pytest.approx(97.2)
    assert "doubtful" not in said()
    assert (value(days), value(days, measure="rain")) == pytest.approx((176.4, 14))
    assert said().count("of 1 station as doubtful") == 2


def test_the_three_second_gust_stands_in_for_a_blank_one():
    days = readings(AAAAMMJJ=["20231101", "20231102"], FXI=[None, 27.0], FXI3S=[40.0, 45.0])
    found = [value(days), value(days, variable="FXI3S"), value(days, variable="FXI"), value(days.drop("FXI"))]
    assert found == pytest.approx([144, 162, 97.2, 162])


@pytest.mark.parametrize(
    "times",
    [
        {"AAAAMMJJHHMN": ["202601021006", "202601021012", "202601021018"]},
        {"dh_mesure": ["2026-01-02 10:06", "2026-01-02 10:12", "2026-01-02 10:18"]},
        {"year": 2026, "month": [1, 1, 2], "day": 2, "hour": [10, 11, 11]},
    ],
)
def test_equal_rain_at_different_times_adds_up(times):
    assert value(readings(**times, RR=0.2)) == pytest.approx(0.6)


@pytest.mark.parametrize(("per", "is_short"), [(-10, True), (-180, False)])
def test_synop_gusts_that_cover_part_of_the_time_draw_a_warning(said, per, is_short):
    assert value(readings(date=["20260102000000", "20260102030000"], rafper=[21, 25], per=per)) == 90
    assert ("covers only 10 minutes in 180" in said()) == is_short


@pytest.mark.parametrize(
    "columns",
    [
        "Start Time,Year,Month,Day,Hour\n6/20/2022 18:00,2022,6,20,18",
        "Year,Month,Day,Hour\n2022,6,20,18",
        "année,mois,jour,heure\n2022,06,20,18h00",
    ],
)
def test_a_day_of_the_month_is_not_taken_for_a_reports_time(write, columns):
    header, row = columns.splitlines()
    reports = read_reports(open_table(write(f"{header},lon,lat,Hail Diameter (mm)\n{row},0.6,44.6,45\n")), None)
    assert pl.from_epoch(reports["stamp"]).to_list() == [datetime(2022, 6, 20, 18)]


@pytest.mark.parametrize(
    "columns", ["DT_EVT,hail_mm\nA,2024-06-20,30\nA,2024-07-25,40", "DT_EVT,15h\nA,2024-06-20,3\nA,2024-07-25,4"]
)
def test_col_names_the_date_of_a_hail_grid(perilkit, write, columns):
    call = ("hail-aggregate", write(f"cell_id,{columns}\n"), "--cells", write("cell_id,zone\nA,Z\n", "cells.csv"))
    assert perilkit(*call, "--col", "date=DT_EVT", "--show", "events").table["largest_cm"].to_list() == [4]


def mesh_message(day, mm, parameter):
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    keys = {"centre": 161, "discipline": 209, "parameterCategory": 3, "parameterNumber": parameter}
    for key, setting in (keys | {"dataDate": day, "dataTime": 0}).items():
        eccodes.codes_set(handle, key, setting)
    eccodes.codes_set_values(handle, np.full(eccodes.codes_get_size(handle, "values"), float(mm)))
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


@pytest.mark.parametrize(
    ("name", "parameter", "packed"),
    [("MRMS_MESH_Max_1440min_00.50_{}-000000.grib2.gz", 200, gzip.compress), ("renamed_{}.grib2", 34, bytes)],
)
def test_a_daily_maximum_counts_for_the_day_before_its_stamp(write, name, parameter, packed):
    files = [
        write(packed(mesh_message(day, mm, parameter)), name.format(day)) for day, mm in ((20230406, 45), (20230407, 1))
    ]
    found = [value(files, {"start": day, "end": day}, measure="hail") for day in ("2023-04-05", "2023-04-06")]
    assert found == [4.5, 0.1]


def test_a_gzipped_grid_that_is_cut_short_is_refused(write):
    content = gzip.compress(mesh_message(20230406, 45, 34) + np.random.default_rng(1).bytes(100_000))
    with pytest.raises(DataError, match="cut short"):
        value(write(content[:-50], "mesh.grib2.gz"), measure="hail")
