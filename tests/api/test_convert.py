import json

import pytest

from tests.io.test_network import SAMPLES

SAMPLE = SAMPLES / "version-1.graphml"


def positions(path):
    features = json.loads(path.read_text(encoding="utf-8"))["features"]
    return [feature["geometry"]["coordinates"] for feature in features[:3]]


def test_an_origin_places_the_network_and_survives_another_conversion(cli, tmp_path):
    done = cli("convert", SAMPLE, "-o", tmp_path / "a.geojson", "--origin", "9,45")
    assert "1 source, 1 load, 3 pipes, 1 loop, 0.32 km" in done.out
    expected = [9 + 300 / 78_847, 45 - 10 / 111_132]  # the metres in a degree at 45°
    assert positions(tmp_path / "a.geojson")[2] == pytest.approx(expected, abs=1e-7)
    cli("convert", tmp_path / "a.geojson", "-o", tmp_path / "b.geojson")
    assert positions(tmp_path / "b.geojson") == positions(tmp_path / "a.geojson")
    assert "--origin 9.0,45.0" in cli("convert", tmp_path / "a.geojson", "-o", tmp_path / "c").out


def test_a_projected_system_keeps_the_metres(cli, tmp_path):
    cli("convert", SAMPLE, "-o", tmp_path / "a.geojson", "--crs", "epsg:25832")
    assert positions(tmp_path / "a.geojson")[1] == [120.5, 40]
    assert "EPSG::25832" in (tmp_path / "a.geojson").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--snap-m", "nan"], "--snap-m"),
        (["--snap-m", "-1"], "--snap-m"),
        (["--origin", "200,0"], "longitude and a latitude"),
        (["--crs", "utm"], "EPSG:25832"),
        (["--set", "diameter"], "NAME=VALUE"),
        (["--set", "diamter_mm=80"], "Did you mean 'diameter_mm'"),
        (["-o", "n.shp"], "name a folder"),
        (["-o", SAMPLE], "this is an input"),
    ],
)
def test_bad_options_write_nothing(cli, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    done = cli("convert", SAMPLE, "-o", "n.geojson", *options)
    assert (done.status, list(tmp_path.iterdir())) == (2, [])
    assert message in done.err
