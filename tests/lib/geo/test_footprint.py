import csv
import gzip
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from perilkit.errors import DataError, UsageError
from perilkit.geo import FootprintSettings, footprint
from perilkit.samples.wind import departments
from perilkit.tables import open_table

HERE = pl.DataFrame({"name": ["here"], "lat": [47.0], "lon": [2.0]})
AXES = {"lat": ("lat", [47, 48], {}), "lon": ("lon", [2, 3], {})}


def value(source, period=None, **settings):
    return footprint(source, HERE, FootprintSettings(**settings), **period or {}).rows[0, -1]


def reading(**columns):
    return pl.DataFrame({"lat": 47.0, "lon": 2.0, **columns})


def hourly(netcdf, name, values, units, first=0, also=()):
    times = ("time", first + np.arange(len(values)), {"units": "hours since 2024-01-01"})
    layers = ("time lat lon", np.multiply.outer(values, np.ones((2, 2))), {"units": units})
    return netcdf(**AXES, time=times, **dict.fromkeys([name, *also], layers))


@pytest.mark.parametrize(
    ("column", "factor"),
    [("gust_ms", 3.6), ("Rafale (km/h)", 1), ("max gust [kt]", 1.852), ("GustMph", 1.609344), ("pluie_cm", 10)],
)
def test_units_come_from_the_name(column, factor):
    assert value(reading(**{column: 50.0})) == pytest.approx(50 * factor)


def test_units_are_never_guessed(said):
    assert value(reading(gust=30.0), units="m/s") == pytest.approx(108)
    for columns, units, words in (
        ({"gust": 30.0}, None, "does not state its units"),
        ({"gust_kmh": 30.0}, "m/s", "--units says m/s"),
        ({"gust": 110.0}, "m/s", "no storm does"),
        ({"wind_speed_ms": 20.0}, None, "--gust-factor"),
    ):
        with pytest.raises(DataError, match=words):
            value(reading(**columns), units=units)
    assert value(reading(gust_kmh=30.0)) == 30
    assert "not in m/s" in said()


def test_height_follows_the_power_law():
    assert value(reading(gust_kmh=100.0, sensor_height=40), alpha=0.5) == pytest.approx(50)
    with pytest.raises(UsageError, match="--alpha does not apply"):
        value(reading(gust_kmh=100.0), alpha=0.2)


def test_places_out_of_reach_are_named_and_left_empty(said):
    places = pl.DataFrame({"name": ["near", "far", "nowhere"], "lat": [47.1, 43, None], "lon": [2, 2, None]})
    assert footprint(reading(gust_kmh=100.0), places).rows["gust_kmh"].to_list() == [100, None, None]
    assert "(name far): the readings has no reading within 200 km" in said()
    assert "(name nowhere): they have no coordinates" in said()


def test_a_spike_is_flagged_and_a_missing_value_code_is_no_gust(said):
    readings = pl.DataFrame(
        {"station": list("abcdee"), "lat": [47.0, 47.3, 47.3, 46.7, 46.7, 46.7], "lon": [2.0, 1.7, 2.3, 1.7, 2.3, 2.3]}
    ).with_columns(gust_kmh=pl.Series([230, 90, 90, 90, 90, 9999]))
    assert (value(readings), value(readings, drop_spikes=True)) == pytest.approx((230, 90))
    assert "a (230 km/h)" in said()
    assert "9999 is an impossible gust" in said()


def test_windows_include_their_last_day_and_may_have_times():
    times = ["2024-01-01 23:00", "2024-01-02 06:00", "2024-01-02 23:30", "2024-01-03 00:00"]
    readings = reading(time=times, gust_kmh=[150.0, 80, 100, 140])
    assert value(readings, {"start": "2024-01-02", "end": "2024-01-02"}) == 100
    assert value(readings, {"start": "2024-01-02", "end": "2024-01-02 12:00"}) == 80
    events = pl.DataFrame(
        {"event_id": ["a", "b"], "start": ["2024-01-01", "2025-01-01"], "end": ["2024-01-01", "2025-01-02"]}
    )
    assert footprint(readings, HERE, events=events).rows["event_id", "gust_kmh"].rows() == [("a", 150), ("b", None)]
    with pytest.raises(DataError, match="outside the period"):
        value(readings, {"start": "2025-01-01"})


@pytest.mark.parametrize("form", ["text", "typed", "two columns"])
def test_times_with_a_zone_are_converted_to_utc(form):
    times = ["2024-01-02T00:30:00+01:00", "2024-01-02T12:00:00+01:00", "2024-01-03T00:30:00+01:00"]
    readings = reading(time=times, gust_kmh=[150.0, 80, 100])
    if form == "typed":
        readings = readings.with_columns(pl.col("time").str.to_datetime(time_zone="Europe/Paris"))
    if form == "two columns":
        readings = readings.with_columns(date=pl.col("time").str.head(10), time=pl.col("time").str.slice(11))
    assert value(readings, {"start": "2024-01-02", "end": "2024-01-02"}) == 100
    assert value(readings, {"start": "2024-01-02T00:00+01:00", "end": "2024-01-02T06:00-0500"}) == 150
    assert value(readings, {"start": "2024-01-02T01:00Z", "end": "2024-01-02T06:00-05"}) == 80
    events = pl.DataFrame({"event_id": "a", "start": "2024-01-02 00:15+01:00", "end": "2024-01-02 01:00+01:00"})
    assert value(readings, {"events": events}) == 150


def test_the_hour_that_comes_twice_in_autumn_rains_twice():
    assert value(reading(time=["2024-10-27T02:00+02:00", "2024-10-27T02:00+01:00"], rain_mm=4.0)) == 8


def test_days_stay_days_and_are_taken_whole(said):
    readings = reading(date=["2024-01-02T00:00:00+01:00", "2024-01-03T00:00:00+01:00"], gust_kmh=[150.0, 80])
    assert value(readings, {"start": "2024-01-02", "end": "2024-01-02"}) == 150
    assert value(readings, {"start": "2024-01-02T06:00"}) == 150
    assert "The data are by day" in said()


@pytest.mark.parametrize(
    ("hours", "missing"),
    [
        (range(0, 72, 3), None),
        (range(0, 72, 24), None),
        (range(0, 54, 3), "2024-01-03 03:00 to 2024-01-03 23:59"),
        (range(24, 72, 24), "2024-01-01 00:00 to 2024-01-02 00:00"),
        ([*range(24), *range(48, 72)], "2024-01-01 23:00 to 2024-01-03 00:00"),
    ],
)
def test_hours_missing_from_the_period_are_named(hours, missing, said):
    times = [datetime(2024, 1, 1) + timedelta(hours=each) for each in hours]
    value(reading(time=times, gust_kmh=90.0), {"start": "2024-01-01", "end": "2024-01-03"})
    assert f"Missing: {missing}" in said() if missing else "Missing" not in said()


def test_units_may_stand_in_a_row_under_the_header(write):
    text = "poste;date;lat;lon;rafale\n;UTC;deg;deg;m/s\nA;25/01/2024;47,1;2,1;30,5\n"
    assert value(open_table(write(text))) == pytest.approx(109.8)
    for files, words in (
        ([text.replace("rafale", "rafale_kmh")], "in kmh by its name, and in m/s"),
        ([text, text.replace("m/s", "kt")], "1.csv, row 2: the units change from m/s to kt"),
        ([text, text.replace(";UTC;deg;deg;m/s\n", "")], "1.csv, row 2: this file has no row of units"),
        ([text.replace(",1", ",125")], "row 3, column lat.*--decimal"),
        ([text.replace("30,5", "high")], "0.csv, row 3, column rafale"),
    ):
        with pytest.raises(DataError, match=words):
            value(open_table([write(each, f"{number}.csv") for number, each in enumerate(files)]))


def test_a_dead_anemometer_is_left_out_but_a_dry_gauge_is_not(said):
    stations = pl.DataFrame({"station": list("abc"), "lat": [47.0, 47.3, 46.7], "lon": 2.0})
    assert value(stations.with_columns(gust_kmh=pl.Series([0, 120, 130]))) == pytest.approx(125)
    assert "no gust but 0 among windy ones: a" in said()
    assert value(stations.with_columns(rain_mm=pl.Series([0, 120, 130]))) == 0


def test_a_place_at_0_0_has_no_coordinates(netcdf):
    axes = {"lat": ("lat", [0, 47], {}), "lon": ("lon", [0, 2], {})}
    grid = netcdf(**axes, gust=("lat lon", [[50, 50], [50, 120]], {"units": "km/h"}))
    assert footprint(grid, pl.DataFrame({"lat": [47, 0], "lon": [2, 0]})).rows["gust_kmh"].to_list() == [120, None]


def test_a_grib_forecast_gives_the_highest_of_its_steps(shared):
    """The figures are those of ecCodes' own nearest point. The first step is the evening of the 15th."""
    path, brest = shared("data/wind/joachim_wind_gust.grib"), pl.DataFrame({"lat": [48.39], "lon": [-4.49]})
    found = [footprint(path, brest, start=start).rows[0, -1] for start in (None, "2011-12-16")]
    assert found == pytest.approx([139.47, 78.19], abs=0.01)


def test_rain_is_added_once_and_midnight_closes_the_day():
    readings = reading(date=["2024-01-02"] * 3 + ["2024-01-03"], hour=[0, 12, 12, 0], rain_mm=[50.0, 2, 2, 3])
    assert value(readings, {"start": "2024-01-02", "end": "2024-01-02"}) == 5


def test_each_claim_gets_its_departments_weather_on_its_day(write):
    readings = pl.DataFrame(
        {
            "lat": [44.2, 44.9, 44.5] * 2,
            "lon": [-0.9, -0.1, 1.5] * 2,
            "date": [date(2024, 1, 1)] * 3 + [date(2024, 1, 2)] * 3,
        }
    ).with_columns(gust_kmh=pl.Series([100.0, 120, 60, 70, 70, 70]))
    claims = pl.DataFrame(
        {"department": ["03", "1", "02", "01"], "loss_date": [date(2024, 1, day) for day in (1, 1, 2, 9)]}
    )
    rows = footprint(readings, claims, on="loss_date", zones=write(departments())).rows
    assert rows["gust_kmh"].to_list() == [60, 110, pytest.approx(70), None]


def test_a_grid_gives_the_highest_gust_of_the_window(netcdf):
    path = hourly(netcdf, "fg10", np.r_[np.full(24, 30), np.full(24, 40)], "m s**-1")
    assert (value(path), value(path, {"end": "2024-01-01"})) == pytest.approx((144, 108))
    with pytest.raises(UsageError, match="--method does not apply"):
        value(path, method="kriging")


def test_mean_wind_is_no_gust_unless_scaled(netcdf):
    path = hourly(netcdf, "u100", [10], "m s**-1", also=["v100"])
    with pytest.raises(DataError, match="mean wind, not a gust"):
        value(path)
    assert value(path, gust_factor=1.5) == pytest.approx(200**0.5 * 3.6 * 1.5 * 0.1**0.16)


def test_hourly_and_running_rain_give_one_total(netcdf):
    falls, day = np.arange(48) % 5 / 1000, {"start": "2024-01-02", "end": "2024-01-02"}
    assert value(hourly(netcdf, "tp", falls, "m", first=1), day) == pytest.approx(1000 * falls[24:].sum())
    running = hourly(netcdf, "tp", falls.reshape(2, 24).cumsum(axis=1).ravel(), "m", first=1)
    assert value(running, day) == pytest.approx(1000 * falls[24:].sum())
    with pytest.raises(DataError, match="count twice"):
        value([running, running])


def test_an_ensemble_keeps_its_members(netcdf):
    gusts = ("number lat lon", np.multiply.outer([100, 120], np.ones((2, 2))), {"units": "km/h"})
    rows = footprint(netcdf(**AXES, number=("number", [1, 2], {}), gust=gusts), HERE).rows
    assert rows["member", "gust_kmh"].rows() == [("1", 100), ("2", 120)]


@pytest.fixture
def synop(shared):
    def run(month, start, end, **settings):
        stations = open_table(shared("data/wind/postesSynop.csv"))
        mainland = stations.read().filter(pl.col("Latitude").is_between(41, 52), pl.col("Longitude").is_between(-6, 10))
        readings = open_table(shared(f"data/wind/synop.{month}.csv.gz"))
        places = mainland.select("Nom", "Latitude", "Longitude")
        result = footprint(readings, places, FootprintSettings(**settings), stations=stations, start=start, end=end)
        return dict(result.rows[:, [0, -1]].rows())

    return run


def test_xynthia_peaks_at_chassiron(synop):
    gusts = synop("201002", "2010-02-27", "2010-02-28")
    assert (max(gusts, key=gusts.get), max(gusts.values())) == ("PTE DE CHASSIRON", pytest.approx(131.4))


def test_december_1999_has_no_gusts_and_says_so(synop):
    with pytest.raises(DataError, match=r"has no gust at the \d+ stations.*--gust-factor"):
        synop("199912", "1999-12-25", "1999-12-28")
    assert max(synop("199912", None, None, gust_factor=1.5).values()) == pytest.approx(26.2 * 3.6 * 1.5)


def test_a_days_rain_is_the_sum_of_eight_reports(synop, shared):
    with gzip.open(shared("data/wind/synop.202002.csv.gz"), "rt") as stream:
        rows = [row for row in csv.DictReader(stream, delimiter=";") if row["numer_sta"] == "07110"]
    falls = [max(float(row["rr3"]), 0) for row in rows if "20200216000000" < row["date"] <= "20200217000000"]
    assert len(falls) == 8
    assert synop("202002", "2020-02-16", "2020-02-16", measure="rain")["BREST-GUIPAVAS"] == pytest.approx(sum(falls))


def test_scattered_points_without_a_header(shared, said):
    points = open_table(shared("data/wind/xws/grid_locations.csv"))
    gusts = pl.read_csv(shared("data/wind/xws/Xynthia_biasMean.csv"), has_header=False).to_series(1)
    places = points.read()[[0, gusts.arg_max()], :3]
    readings = open_table(shared("data/wind/xws/Xynthia_biasMean.csv"))
    found = footprint(readings, places, FootprintSettings(units="m/s"), stations=points).rows["gust_kmh"]
    assert found[0] == pytest.approx(3.6 * gusts[0])
    assert found[1] < 3.6 * gusts.max()
    assert "impossible gust" in said()
