"""Columns of policies, forecasts, catalogues and curves that change a loss: each is used, or named."""

import csv
import io
import math

import pytest

POLICIES = "police;Code postal;Capital assuré\nA;1400;200000\nB;35000;100000\n"
GUSTS = "event_id;postcode;gust_kmh\nS;01400;150\nS;35000;150\n"  # at which 1% is destroyed
POSTCODES = "insee,postcode,lat,lon\n35238,35000,48.1,-1.6\n74010,74940,45.9,6.1\n"


def column(outcome, name):
    assert outcome.code == 0, outcome.err
    return [float(row[name]) for row in csv.DictReader(io.StringIO(outcome.out))]


@pytest.fixture
def predict(perilkit, write):
    perilkit("fit", "vulnerability", write("gust_kmh,damage_ratio\n100,0\n150,0.01\n200,0.05\n"), "-o", "c.model")

    def call(policies=POLICIES, *options, gusts=GUSTS, show="totals"):
        files = write(policies, "p.csv"), "--footprints", write(gusts, "f.csv")
        return perilkit("predict", "c.model", *files, "--show", show, *options)

    return call


@pytest.mark.parametrize(
    ("policies", "loss"),
    [
        ("Code postal;CP risque;Capital\n75015;35000;100000\n", 1000),
        ("postcode;risk_postcode;Capital\n75015;35000;100000\n", 1000),
        ("Code postal;CP risque;Capital\n35000;;100000\n", 1000),
        ("cp;Assuré;capitaux_keur\n35000;Dupont;100\n", 1000),
        ("cp;Capital bâtiment (k€);Capital contenu\n35000;200;50000\n1400;100;\n", 3500),
        (
            "NUM_POL;CD_POSTAL;DT_EFFET;DT_ECH;DT_RESIL;MT_CAPITAL\n"
            "A;1400;20150101;99991231;;200000\nB;35000;20160101;20241231;20200630;100000\n"
            "C;1400;20230101;20241231;;100000\n",
            3000,
        ),
        (
            "police;cp;Date d'effet;Date de fin;Poste assuré;Capital\n"
            "A;1400;2023-01-01;2023-12-31;Bâtiment;200000\nA;1400;2023-01-01;2023-12-31;Contenu;50000\n",
            2500,
        ),
        ("cp;Quote-part;Capital\n35000;100 %;100000\n", 1000),
    ],
)
def test_a_column_that_changes_the_loss_is_used(predict, policies, loss):
    outcome = predict(policies)
    assert column(outcome, "prediction") == pytest.approx([loss])
    assert "warning" not in outcome.err


@pytest.mark.parametrize(
    ("policies", "warning"),
    [
        ("Exercice;cp;Capital\n2022;1400;200000\n2023;1400;210000\n", "2 values of Exercice"),
        ("cp;Capital;Quote-part (%)\n1400;200000;50\n", "Quote-part (%) is '50'"),
        ("cp;Capital;Mobilier\n1400;200000;50000\n", '--col "sum_insured=Capital+Mobilier"'),
        ("cp;Capital;Actif\n1400;200000;non\n", "Actif is 'non'"),
    ],
)
def test_or_else_it_is_named(predict, policies, warning):
    assert warning in predict(policies).err


def test_sums_are_added_as_asked_and_risks_are_counted(predict):
    outcome = predict(
        "cp;Nombre de risques;Capital;Divers\n1400;10;200000;50000\n", "--col", "sum_insured=Capital+Divers"
    )
    assert (column(outcome, "policies"), column(outcome, "sum_insured")) == ([10], [250_000])


def test_a_lapsed_row_is_named_only_if_it_counts_and_no_date_explains_it(predict):
    header = "police;cp;Capital;Statut;Date d'effet;Date de fin;Date de résiliation\nA;1400;1;En cours;2022-01-01;;\n"

    def is_named(row):
        options = "--in-force", "02/11/2023", "--date-order", "day-first"
        outcome = predict(header + row, *options)
        assert "in force on 2023-11-02" in outcome.err
        return "yet the row is counted" in outcome.err

    assert is_named("B;1400;1;Résilié;2023-01-01;2023-12-31;\n")
    assert not is_named("B;1400;1;Résilié;2022-01-01;2022-12-31;\n")
    assert not is_named("B;1400;1;Résilié;2023-01-01;2023-12-31;2023-12-01\n")
    assert not is_named("B;1400;1;Échu;2023-01-01;2023-12-31;\n")


@pytest.mark.parametrize(
    ("heading", "value", "rate"),
    [("Fréquence (%)", "20", 0.2), ("Fréquence", "20 %", 0.2), ("Probabilité annuelle", "0,5", math.log(2))],
)
def test_a_percentage_or_a_probability_becomes_a_rate(predict, write, heading, value, rate):
    named = ["--col", f"rate={heading}"] * heading.startswith("Prob")
    outcome = predict(POLICIES, "--events", write(f"event_id;{heading};poids\nS;{value};2\n"), *named, show="elt")
    assert column(outcome, "rate") == pytest.approx([rate])
    assert "poids is not used" in outcome.err


def test_a_return_period_is_no_rate(predict, write):
    events = write("event_id;Période de retour;x\nS;50;50\n")
    assert "is not a rate" in predict(POLICIES, "--events", events, "--col", "rate=Période de retour", show="elt").err
    assert "comes 50 times a year" in predict(POLICIES, "--events", events, "--col", "rate=x", show="elt").err


@pytest.mark.parametrize("heading", ["weight", "probability"])
def test_members_count_by_their_weights(predict, heading):
    gusts = f"member,{heading},postcode,gust_kmh\n1,0.9,35000,150\n2,0.1,35000,200\n"
    assert column(predict(gusts=gusts), "prediction") == pytest.approx([0.9 * 1000 + 0.1 * 5000])


def test_a_footprint_hands_on_the_weights_and_names_quantiles(perilkit, write, predict):
    places = write("postcode,sum_insured\n35000,100000\n", "places.csv")
    members = write("member,poids,postcode,gust_kmh\n1,3,35000,150\n2,1,35000,200\n")
    rows = perilkit("footprint", members, "--places", places).out
    totals = perilkit("predict", "c.model", write(rows), "--show", "totals")
    assert column(totals, "prediction") == pytest.approx([0.75 * 1000 + 0.25 * 5000])
    quantiles = write("quantile,postcode,gust_kmh\n0.5,35000,150\n0.95,35000,200\n")
    assert "several values of quantile" in perilkit("footprint", quantiles, "--places", places).err


def test_bands_add_the_parts_and_name_a_listed_commune_that_nothing_knows(perilkit, write):
    places = write("insee;Capital bâtiment;Capital contenu\n35238;200000;50000\n", "places.csv")
    options = "--measure", "hail", "--postcodes", write(POSTCODES, "codes.csv"), "--show", "bands"
    outcome = perilkit("footprint", write("insee,hail_cm\n35238,3\n74011,5\n74010,2\n"), "--places", places, *options)
    assert column(outcome, "sum_insured") == [250_000]
    assert "(74011)" in outcome.err


def test_the_order_of_dates_settles_the_start(perilkit, write):
    readings = write("lat,lon,date,gust_kmh\n48,-1,2023-11-01,150\n48,-1,2023-01-11,90\n48,-1,2023-11-03,170\n")
    period = "--start", "01/11/2023", "--end", "02/11/2023", "--date-order", "day-first"
    outcome = perilkit("footprint", readings, "--places", write("lat,lon\n48,-1\n", "places.csv"), *period)
    assert column(outcome, "gust_kmh") == [150]


def test_an_amount_may_be_in_millions(perilkit, write):
    curve, risks = write("gust_kmh,damage_ratio\n100,0\n150,0.01\n"), write("sum_insured,gust_kmh\n1e8,150\n", "r.csv")
    outcome = perilkit("fit", "vulnerability", curve, "--known-loss", "1,2M", "--risks", risks, "-o", "k.model")
    assert column(outcome, "damage_ratio") == pytest.approx([0, 0.012])


@pytest.mark.parametrize(
    "curves",
    [
        "Vitesse (km/h);Maison (%);Appartement (%)\n100;0;0\n120;1;\n140;2;1\n",
        "Type de bien;Rafale (km/h);MDR\nMaison;100;0\n;140;0,02\nAppartement;100;0\n;140;0,01\n",
        "Rafale min (km/h);Rafale max (km/h);Maison;Appartement\n;119;0;0\n120;139;1%;0,5%\n140;;2%;1%\n",
    ],
)
def test_curves_side_by_side_in_merged_cells_or_by_bands(perilkit, write, curves):
    assert perilkit("fit", "vulnerability", write(curves), "-o", "c.model").code == 0
    homes = write("Type de bien;Capital;gust_kmh\nMaison;1000;120\nAppartement;1000;120\nMaison;1000;140\n")
    assert column(perilkit("predict", "c.model", homes), "prediction") == pytest.approx([10, 5, 20])


def test_a_ruinous_curve_may_be_in_percent(perilkit, write):
    outcome = perilkit("fit", "vulnerability", write("gust_kmh,damage_ratio\n100,0.01\n150,0.6\n"), "-o", "c.model")
    assert "destroys 60% of the sum insured at 150 km/h" in outcome.err


def test_an_undated_storm_comes_after_the_last_cancellation(predict):
    outcome = predict("NUM_POL;CP;DT_EFFET;DT_RESIL;MT_CAP\nA;1400;20150101;;200000\nB;1400;20160101;20200630;100000\n")
    assert column(outcome, "prediction") == pytest.approx([2000])
