import numpy as np
import polars as pl
import pytest

from perilkit.errors import DataError, UsageError
from perilkit.geo import FootprintSettings, footprint

KM = 1 / 111.195  # in degrees of latitude
POSTCODES = pl.DataFrame(
    [("35001", "35100", 900), ("35002", "35100", 100), ("35003", "35200", 50), ("75101", "75001", 10)],
    ["insee", "postcode", "households"],
    orient="row",
).with_columns(lat=47.0, lon=2.0)


def hail(source, places, settings=None, **options):
    result = footprint(source, places, FootprintSettings(measure="hail", **settings or {}), **options)
    return result.rows["hail_cm"].to_list()


def north(*km):
    return pl.DataFrame({"lat": 47 + KM * np.array(km, float), "lon": 2.0})


def test_a_place_gets_the_largest_report_within_the_radius():
    reports = north(0, 3, 40).with_columns(size_mm=pl.Series([20, 50, 70]))
    assert hail(reports, north(-4.9, -1, 8.1, 20)) == [2, 5, 0, 0]
    assert hail(reports, north(-4.9, 20.1), {"max_km": 20}) == [5, 7]
    assert hail(reports.rename({"size_mm": "d"}), north(0), {"variable": "d", "units": "mm"}) == [5]
    with pytest.raises(UsageError, match="--method does not apply to hail"):
        hail(reports, north(0), {"method": "kriging"})


def test_reports_say_nothing_of_days_beyond_their_own(said):
    reports = north(0, 1).with_columns(
        time=pl.Series(["2022-06-04 18:00", "2022-06-20 18:00"]), hail_cm=pl.Series([3, 6])
    )
    days = ["2022-06-04", "2022-06-10", "2022-06-20", "2023-06-04"]
    events = pl.DataFrame({"event_id": list("ABCD"), "start": days, "end": days})
    assert hail(reports, north(0), events=events) == [3, 0, 6, None]
    assert "No place had any hail in B" in said()


def test_a_grid_gives_a_place_its_own_cell_and_nothing_beyond_its_edge():
    grid = north(0, 2, 4).join(pl.DataFrame({"east": [0.0, 0.03]}), how="cross")
    grid = grid.select("lat", lon=pl.col("lon") + pl.col("east"), hail_cm=pl.Series([1, 0, 4, 0, 0, 0]))
    assert hail(grid, north(0.9, 1.1, 4, 30)) == [1, 4, 0, None]
    catalogue = pl.concat(grid.with_columns(pl.col("hail_cm") * n, event_id=pl.lit(f"E{n}")) for n in (1, 2))
    assert hail(catalogue, north(0.9, 1.1, 4)) == [1, 4, 0, 2, 8, 0]
    cells = grid.with_row_index("cell_id")
    numbered = cells.filter(pl.col("hail_cm") > 0).select("cell_id", "hail_cm")
    assert hail(numbered, north(0.9, 1.1, 4, 30), stations=cells.drop("hail_cm")) == [1, 4, 0, None]


def test_a_raster_gives_the_largest_size_of_the_period(netcdf):
    sizes = np.multiply.outer([20, 45, 70], [[1, 0], [0, 0]])
    path = netcdf(
        lat=("lat", [47, 48], {}),
        lon=("lon", [2, 3], {}),
        time=("time", [10, 11, 30], {"units": "hours since 2024-06-01"}),
        mesh=("time lat lon", sizes, {"units": "mm"}),
    )
    assert hail(path, north(0, 100, 500), start="2024-06-01", end="2024-06-01") == [4.5, 0, None]
    with pytest.raises(DataError, match="give --measure hail"):
        footprint(path, north(0))


def test_a_commune_that_is_not_listed_had_no_hail(said):
    communes = pl.DataFrame({"code_insee": ["35001", "35002", "75056"], "diametre_mm": [30, 60, 20]})
    assert hail(communes, pl.DataFrame({"insee": ["35002", "35003", "75101", None]})) == [6, 0, 2, None]
    by_postcode = pl.DataFrame({"postcode": ["35100", "35200", "75001", "35002"]})
    assert hail(communes, by_postcode, postcodes=POSTCODES) == [3, 0, 2, None]
    assert "spans several communes" in said()
    with pytest.raises(DataError, match="give --postcodes"):
        hail(communes, by_postcode)


def test_outlines_put_points_in_listed_communes(shared):
    places = pl.DataFrame({"lat": [48.11, 48.64, 43.3], "lon": [-1.68, -2.0, 5.4]})  # Rennes, Saint-Malo, Marseille
    zones = shared("data/geo/communes-35-ille-et-vilaine.geojson")
    assert hail(pl.DataFrame({"insee": ["35238"], "hail_cm": 4.0}), places, zones=zones) == [4, 0, None]


def test_published_reports_match_a_search_by_the_haversine(shared):
    path = shared("data/hail/spc_hail_plains_2020.csv")
    reports = pl.read_csv(path).with_columns(
        utc=(pl.col("date") + " " + pl.col("time")).str.to_datetime() + pl.duration(hours=6)
    )
    day = reports.filter(pl.col("utc").dt.date() == pl.date(2020, 5, 5))
    places = day.select(lat=pl.col("slat") + 0.07, lon=pl.col("slon") - 0.05)
    (lat, lon), (slat, slon) = np.radians(places.to_numpy().T[..., None]), np.radians(day["slat", "slon"].to_numpy().T)
    haversine = np.sin((lat - slat) / 2) ** 2 + np.cos(lat) * np.cos(slat) * np.sin((lon - slon) / 2) ** 2
    expected = np.where(2 * 6371.0088 * np.arcsin(haversine**0.5) <= 10, day["mag"] * 2.54, 0).max(axis=1)
    assert expected.any()
    assert hail(path, places, {"max_km": 10}, start="2020-05-05", end="2020-05-05") == pytest.approx(expected)


def test_a_vague_heading_does_not_let_postcodes_pass_for_communes(said):
    policies = pl.DataFrame({"postcode": ["35001"]})
    with pytest.raises(DataError, match="give --postcodes"):
        hail(pl.DataFrame({"Commune": [35001], "hail_cm": 3}), policies)
    hail(pl.DataFrame({"code": [35001], "hail_cm": 3}), policies)
    assert "look like communes' INSEE codes" in said()
    assert hail(pl.DataFrame({"commune": ["Rennes"], "hail_cm": 3}), pl.DataFrame({"commune": ["RENNES"]})) == [3]
    assert "gives communes by name" in said()


def test_the_report_keeps_a_hailstones_decimal_and_needs_no_map(perilkit, write, tmp_path):
    call = ("footprint", write("insee,hail_mm\n35238,45\n"), "--places", write("insee\n35238\n", "places.csv"))
    assert perilkit(*call, "--measure", "hail", "--report", "hail.html").code == 0
    assert "The highest value is 4.5" in (tmp_path / "hail.html").read_text()
