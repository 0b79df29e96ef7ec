from datetime import date

import polars as pl
import pytest

from perilkit.errors import DataError, UsageError
from perilkit.geo import FootprintSettings, footprint
from perilkit.vulnerability import VulnerabilityData, fit_vulnerability, predict_vulnerability

STATION = pl.DataFrame({"lat": [47.0], "lon": [2.0], "gust_kmh": [100.0]})
LA_POSTE = """Code_commune_INSEE;Nom_commune;Code_postal;Ligne_5;Libellé_d_acheminement;{}
01001;A;01400;;A;{}
01001;A;01400;HAMEAU;A;{}
01002;B;01400;;B;{}
"""
RISKS = """policy_id,valid_from,valid_to,postcode,sum_insured
P1,2022-01-01,2022-12-31,35000,90000
P1,2023-01-01,2023-12-31,35000,100000
P2,2019-01-01,2019-12-31,29200,500000
P3,2023-01-01,2023-12-31,29200,300000
"""
GUSTS = pl.DataFrame({"event_id": "S", "postcode": ["35000", "29200"], "gust_kmh": [150.0, 160.0]})


def points(places, postcodes):
    result = footprint(STATION, pl.DataFrame(places), FootprintSettings(max_km=1000), postcodes=postcodes)
    return result.located.select("lat", "lon").rows()


@pytest.mark.parametrize(
    ("heading", "point"), [("latitude;longitude", "{};2"), ("coordonnees_gps", "{}, 2"), ("_geopoint", "{}.0,2.0")]
)
def test_a_postcode_stands_midway_between_its_communes_however_it_is_written(write, heading, point):
    postcodes = write(LA_POSTE.format(heading, *map(point.format, (46, 46, 48))))
    assert (
        points({"cp": ["01400", "1400", "1400.0", "F-01400", "01400 CEDEX 2"]}, postcodes)
        == [pytest.approx((47, 2))] * 5
    )


def test_a_towns_households_are_shared_among_its_postcodes():
    table = pl.DataFrame(
        [
            ("35238", "35000", "COM", 47.0, 600),
            ("35238", "35200", "COM", 47.0, 600),
            ("35001", "35000", "COM", 47.4, 100),
            ("35002", "35000", "COMD", 48.0, 50),
        ],
        ["insee_com", "code_postal", "commune_type", "lat", "menages_2021"],
        orient="row",
    ).with_columns(lon=2.0, population_2021=1)
    assert points({"postcode": ["35000"]}, table) == [pytest.approx(((300 * 47 + 100 * 47.4) / 400, 2))]


def test_coordinates_come_before_the_commune_and_that_before_the_postcode(write):
    postcodes = write(LA_POSTE.format("lat;lon", "46;2", "46;2", "48;2"))
    places = {"lat": [47.5, None, None], "lon": [2.0, None, None], "insee": ["1002", "1002", "01999"], "cp": "01400"}
    assert [lat for lat, _ in points(places, postcodes)] == pytest.approx([47.5, 48, 47])


def test_any_codes_will_do_but_postcodes_never_meet_communes():
    assert points({"site": ["b"]}, pl.DataFrame({"site": ["A", "B"], "lat": [46.0, 48.0], "lon": 2.0})) == [(48, 2)]
    with pytest.raises(DataError, match="a postcode is not a commune's INSEE code"):
        points({"postcode": ["35230"]}, pl.DataFrame({"code_insee": ["35230"], "lat": 47.0, "lon": 2.0}))
    with pytest.raises(DataError, match="download the edition that has coordinates"):
        points({"postcode": ["35230"]}, pl.DataFrame({"#Code_commune_INSEE": ["35206"], "Code_postal": "35230"}))
    with pytest.raises(DataError, match="give --postcodes"):
        points({"postcode": ["35230"]}, None)


def test_la_postes_file_places_corsica_cedex_and_arrondissements(shared):
    ajaccio, rennes, paris, lyon = (41.93, 8.70), (48.11, -1.68), (48.86, 2.35), (45.76, 4.84)
    rows = [
        ("20000", None, None, ajaccio),
        (None, "2A004", None, ajaccio),
        (None, "20004", None, ajaccio),
        ("35042", None, "RENNES CEDEX", rennes),
        ("75381 PARIS CEDEX 08", None, None, paris),
        (None, "75056", None, paris),
        ("69000", None, None, lyon),
        ("35042", None, "RENNES", (None, None)),
    ]
    *columns, expected = zip(*rows, strict=True)
    places = dict(zip(("code_postal", "code_insee", "ville"), columns, strict=True))
    assert points(places, shared("data/geo/laposte_hexasmal.csv")) == [
        pytest.approx(each, abs=0.02) for each in expected
    ]


def test_what_is_not_placed_is_listed_with_its_share(perilkit, write):
    write("postcode,lat,lon\n01400,47,2\n", "postcodes.csv")
    write("policy_id,postcode,sum_insured\na,1400,500\nb,9999,100\nc,09999,300\nd,,100\n", "policies.csv")
    call = ("footprint", write(STATION.write_csv()), "--postcodes", "postcodes.csv")
    outcome = perilkit(*call, "--places", "policies.csv", "--show", "unplaced")
    assert outcome.out == "code,reason,policies,sum_insured\n09999,unknown code,2,400.0\n,blank,1,100.0\n"
    assert outcome.err.count("warning") == 1
    assert "75.0% of the policies and 50.0% of the sums insured" in outcome.err
    assert perilkit(*call).out == "postcode,gust_kmh\n01400,100.0\n"


@pytest.mark.parametrize(
    ("options", "rows", "insured"),
    [
        ({"events": pl.DataFrame({"event_id": ["S"], "start": "2023-11-01", "end": "2023-11-02"})}, 4, [1e5, 3e5]),
        ({"events": pl.DataFrame({"event_id": ["S"], "start": "1999-12-26", "end": "1999-12-26"})}, 4, [1e5, 3e5]),
        ({"in_force": date(2019, 6, 1)}, 1, [5e5]),
        ({}, 4, [1e5, 3e5]),
    ],
)
def test_bands_count_only_the_policies_in_force(write, options, rows, insured):
    result = footprint(GUSTS, write(RISKS), **options)
    assert (result.rows.height, result.bands()["sum_insured"].to_list()) == (rows, insured)


def test_a_footprint_keeps_every_period_and_tells_the_next_command_which_are_in_force(write):
    events = pl.DataFrame({"event_id": ["S"], "start": "2019-06-01", "end": "2019-06-02"})
    rows = footprint(GUSTS, write(RISKS), events=events).rows
    assert (rows.height, rows.drop_nulls("in_force_on")["sum_insured"].to_list()) == (4, [5e5])
    curve = fit_vulnerability(pl.DataFrame({"gust_kmh": [0, 300], "damage_ratio": 0.01})).model
    piped = write(rows.write_csv(), "piped.csv")
    assert predict_vulnerability(curve, VulnerabilityData(piped)).totals["prediction"].to_list() == pytest.approx([5e3])


def test_claims_keep_every_row_whatever_their_cover(write):
    claims = pl.read_csv(write(RISKS)).with_row_index("claim_id")
    assert (
        footprint(
            STATION.with_columns(date=date(2023, 11, 1)), claims.with_columns(lat=47.0, lon=2.0), start="2023-11-01"
        ).rows.height
        == 4
    )


def test_bands_by_segment_add_up_to_the_portfolio(perilkit, write):
    write("cp;nb contrats;capital assuré (k€)\n35000;2;100\n35000;1;200\n35999;4;700\n29200;5;400\n", "places.csv")
    call = ("footprint", write(GUSTS.write_csv()), "--places", "places.csv")
    assert perilkit(*call, "--show", "bands", "--by", "department", "--bands", "100,160").table.rows() == [
        ("S", 29, "160 or more", 160, None, 5, 400_000, 1),
        ("S", 35, "100 to 160", 100, 160, 3, 300_000, 0.3),
        ("S", 35, "no value", None, None, 4, 700_000, 0.7),
    ]
    assert perilkit(*call, "--by", "cp").refused(2, "--show bands")
    with pytest.raises(UsageError, match="rising values"):
        footprint(GUSTS, "places.csv").bands(edges=[4, 2])


def test_a_catalogue_keeps_its_rates_and_each_event_its_own_stations():
    rows = [("A", 0.1, 1.0, 100), ("A", 0.1, 3.0, 120), ("B", 0.02, 1.0, 140), ("B", 0.02, 3.0, 160)]
    rows += [("C", 0.5, 2.0, 70), ("C", 0.5, 3.0, 90)]
    catalogue = pl.DataFrame(rows, ["event_id", "rate", "lon", "gust_kmh"], orient="row").with_columns(lat=47.0)
    found = footprint(catalogue, postcodes=pl.DataFrame({"cp": ["1400"], "lat": 47.0, "lon": 2.0})).rows
    assert found.columns == ["event_id", "postcode", "gust_kmh", "rate"]
    assert found["gust_kmh"].to_list() == pytest.approx([110, 150, 70])
    assert found["rate"].to_list() == [0.1, 0.02, 0.5]
