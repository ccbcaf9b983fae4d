import json
import math

import pytest

import agm_twin
from agm_twin.core.errors import InputError

SIZES = {"diameter_mm": 80, "loss_w_per_m_k": 0.2}


def feature(kind, coordinates, /, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def line(*points, **properties):
    return feature("LineString", points, **(properties or SIZES))


def plant(*position):
    return feature("Point", position, id="plant", kind="source")


@pytest.fixture
def convert(tmp_path):
    def call(*features, crs=None, **options):
        content = {"type": "FeatureCollection", "features": features}
        content |= {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
        (tmp_path / "n.geojson").write_text(json.dumps(content))
        return agm_twin.convert(tmp_path / "n.geojson", **options)

    return call


def test_degrees_become_the_tabulated_lengths_on_wgs_84(convert):
    # At 45° a degree is 111,132 m northwards and 78,847 m eastwards.
    result = convert(plant(9, 45), line((9, 45), (9, 45.01)), line((9, 45), (9.01, 45)))
    assert result.network.length_m == pytest.approx([1111.32, 788.47], abs=0.05)
    assert result.network.diameter_m == pytest.approx([0.08, 0.08])


def test_web_mercator_is_not_taken_for_metres(convert):
    y = 6_378_137 * math.asinh(1)  # 45° north
    result = convert(plant(0, y), line((0, y), (1113.195, y)), crs="urn:ogc:def:crs:EPSG::3857")
    assert result.network.length_m == pytest.approx([788.47], abs=0.05)


def test_a_branch_splits_the_main_and_shares_its_stated_length(convert):
    main = line((1000, 0), (1400, 0), length_m=440, **SIZES)
    branch, crossing = line((1100, 0.3), (1100, 50.3)), line((1400, 0), (1300, 75), (1300, -25))
    result = convert(plant(1000, 0), main, branch, crossing)
    assert result.network.length_m == pytest.approx([110, 330, 50, 225])
    assert len(result.network.load_ids) == 2
    assert any("free ends became loads" in note for note in result.notes)


def test_properties_with_other_names_and_defaults(convert):
    features = plant(1000, 0), line((1000, 0), (1100, 0), Inner="54,5", laid=1987)
    with pytest.raises(InputError, match=r"no pipe has diameter_m\. Add --set"):
        convert(*features)
    with pytest.raises(InputError, match="Did you mean 'inner'"):
        convert(*features, properties={"diameter_mm": "iner"})
    result = convert(*features, properties={"diameter_mm": "Inner", "loss_w_per_m_k": 0.3})
    assert result.network.diameter_m == pytest.approx([0.0545])
    assert result.network.loss_w_per_m_k == pytest.approx([0.3])
    assert "Lines' properties that were not read: laid." in result.notes


def test_a_point_off_the_lines_gets_a_service_pipe_if_it_is_near(convert):
    house = feature("Point", (1050, 2), name="house", kind="Consumer")
    features = plant(1000, 0), line((1000, 0), (1100, 0)), house, feature("Polygon", [])
    for snap_m in (0.5, 3):
        result = convert(*features, snap_m=snap_m)
        assert result.network.load_ids == ("house",)
        assert result.network.length_m == pytest.approx([50, 50, 2])
    assert any("feature 4 (Polygon)" in note for note in result.notes)
    with pytest.raises(InputError, match=r"feature 3: no line .* passes within 100 m"):
        convert(*features[:2], feature("Point", (1050, 101), kind="load"))


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ([line((1000, 0), (1100, 0))], "has no source"),
        ([plant(0, 0), line((0, 0))], "feature 2: is not a GeoJSON feature"),
        ([plant(0, 0), line((0, 0), ("a", None))], "feature 2: is not a GeoJSON feature"),
        ([plant(0, 0)], "no LineString"),
        (
            [plant(500, 0), line((500, 0), (600, 0), diameter_m=80, loss_w_per_m_k=1)],
            "feature 2: diameter_m is 80: is that millimetres",
        ),
    ],
)
def test_problems_are_named_by_feature(convert, features, message):
    with pytest.raises(InputError, match=message):
        convert(*features)
