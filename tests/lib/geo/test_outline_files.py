import gzip
import zipfile

import numpy as np
import pyogrio
import pytest
import shapely

from perilkit.errors import DataError
from perilkit.geo.zones import read_zones

# Lambert-93 puts 46.5° N, 3° E at (700 km, 6,600 km). The second square is 100 km to the east.
SQUARES = [shapely.box(x - 1e3, 6_599e3, x + 1e3, 6_601e3) for x in (700e3, 800e3)]


def save(path, shapes=SQUARES, **options):
    codes, names = np.array(["01", "2A"], object), np.array(["Rhône", "Corse"], object)
    kind = shapes[0].geom_type
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), [codes, names], ["code", "nom"], crs="EPSG:2154", geometry_type=kind, **options
    )
    return path


def zone_at_the_origin(path, key=None):
    return read_zones(path, key).locate(np.array([46.5, 46.6]), np.array([3.0, 3.0])).to_list()


@pytest.mark.parametrize("name", ["zones.shp", "zones.gpkg"])
def test_lambert_outlines_are_converted(tmp_path, name):
    assert zone_at_the_origin(save(tmp_path / name)) == ["01", None]
    assert zone_at_the_origin(tmp_path / name, "nom") == ["Rhône", None]


def test_a_shapefile_is_found_in_any_folder_of_a_zip(tmp_path):
    save(tmp_path / "zones.shp")
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for part in tmp_path.glob("zones.*"):
            archive.write(part, f"delivery/2024/{part.name}")
            archive.writestr(f"__MACOSX/._{part.name}", "")
    assert zone_at_the_origin(tmp_path / "download.zip") == ["01", None]


@pytest.mark.parametrize("part", ["prj", "dbf", "shx"])
def test_a_missing_part_of_a_shapefile_is_named(tmp_path, part):
    save(tmp_path / "zones.shp").with_suffix(f".{part}").unlink()
    with pytest.raises(DataError, match=rf"\.{part}"):
        read_zones(tmp_path / "zones.shp")


def test_one_of_several_layers_is_named_after_the_file(perilkit, write, tmp_path):
    path = save(tmp_path / "france.gpkg", layer="commune")
    save(path, shapely.centroid(SQUARES), layer="town_hall")
    assert zone_at_the_origin(path) == ["01", None]
    save(path, SQUARES[::-1], layer="department")
    write("lat,lon,gust_kmh\n46.5,3,100\n46.5,4.3,140\n", "gusts.csv")
    call = ("footprint", "gusts.csv", "--places", write("code\n2A\n"), "--zones")
    assert perilkit(*call, "france.gpkg").refused(1, "several layers", "france.gpkg#commune")
    assert perilkit(*call, "france.gpkg#department").table["gust_kmh"].to_list() == [100]


def test_gzipped_geojson_is_read(write):
    outline = shapely.to_geojson(shapely.box(2.9, 46.45, 3.1, 46.55))
    feature = f'{{"type": "Feature", "properties": {{"code": "03"}}, "geometry": {outline}}}'
    assert zone_at_the_origin(write(gzip.compress(feature.encode()), "zones.geojson.gz")) == ["03", None]


def test_the_departments_of_ign_are_known_by_their_number(tmp_path):
    fields = [np.array(each, object) for each in (["DEPARTEM_1", "DEPARTEM_2"], ["01", "2A"])]
    path, shapes = tmp_path / "DEPARTEMENT.shp", shapely.to_wkb(SQUARES)
    pyogrio.raw.write(path, shapes, fields, ["ID", "INSEE_DEP"], crs="EPSG:2154", geometry_type="Polygon")
    assert zone_at_the_origin(path) == ["01", None]
