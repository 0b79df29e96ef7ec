"""Grids, reports and stations as their publishers write them."""

from datetime import datetime

import polars as pl

from perilkit.book.times import seconds
from perilkit.geo.hail.reports import read_reports
from perilkit.hail.portfolio.ground_reports import read_stations
from perilkit.tables import open_table


def test_a_time_with_its_own_offset_is_not_moved_again(write):
    text = "time,timezone,lat,lon\n2022-06-04T17:00+02:00,CEST,45,2\n2022-06-04T15:00Z,CEST,45,2\n"
    reports = read_reports(open_table(write(text + "2022-06-04 17:00,CEST,45,2\n")), None)
    assert reports["stamp"].to_list() == [seconds(datetime(2022, 6, 4, 15))] * 3


def test_gsod_flags_saved_as_decimals(write):
    """Of fog, rain, snow, hail, thunder and tornado, 000110 has hail and 010010 has none."""
    text = "DATE,LATITUDE,LONGITUDE,FRSHTT\n2021-06-04,45,2,110.0\n2021-06-04,46,2,10010.0\n"
    assert read_stations(open_table(write(text))).select(pl.col("lat")).rows() == [(45,)]


def test_meteo_frances_doubtful_and_blank_flags_are_named(write, said):
    text = "NUM_POSTE;LAT;LON;AAAAMMJJ;GRELE;QGRELE\n1;45;2;20210604;1;2\n2;46;2;20210604;1;9\n3;47;2;20210604;;\n"
    assert read_stations(open_table(write(text))).height == 2
    assert "1 hail flag as doubtful" in said()
    assert "blank in 1 of 3 rows" in said()
