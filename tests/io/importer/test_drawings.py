"""The repairs that drawn networks need."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agm_twin
from agm_twin.core.errors import InputError

SIZES = {"diameter_mm": 80, "loss_w_per_m_k": 0.2}
EAST, NORTH = 500_000, 5_500_000


def feature(kind, coordinates, /, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def moved(points):
    return [(EAST + x, NORTH + y, *z) for x, y, *z in points]


def line(*points, **properties):
    return feature("LineString", moved(points), **SIZES | properties)


def point(name, kind, *position, **properties):
    return feature("Point", moved([position])[0], id=name, kind=kind, **properties)


PLANT = point("plant", "source", 0, 0)


def write(path, features, crs="EPSG:25832"):
    system = {"type": "name", "properties": {"name": crs}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": system, "features": features}))
    return path


@pytest.fixture
def convert(tmp_path):
    def call(*features, crs="EPSG:25832", **options):
        return agm_twin.convert(write(tmp_path / "n.geojson", features, crs), **options)

    return call


def two_lines(offset_m, supply, back):
    """A main of 200 m with a branch of 60 m. The return main is drawn in two features."""
    d = offset_m
    return [
        line((0, 0), (200, 0), **supply),
        line((80, 0), (80, 60), **supply),
        line((120, d), (0, d), **back),
        line((200, d), (120, d), **back),
        line((80 + d, 60), (80 + d, d), **back),
    ]


@pytest.mark.parametrize("offset_m", [0, 0.3, 0.9])
@pytest.mark.parametrize(
    "sides",
    [
        ({"Art": "Vorlauf"}, {"Art": "Rücklauf"}),
        ({"is_supply": True}, {"is_supply": False}),
        ({"type": "F"}, {"type": "R"}),
        ({}, {}),
    ],
    ids=["words", "flags", "letters", "unnamed"],
)
def test_supply_and_return_are_folded_into_pairs(convert, offset_m, sides):
    loads = point("a", "load", 200, offset_m), point("b", "load", 80, 60)
    result = convert(PLANT, *loads, *two_lines(offset_m, *sides))
    network = result.network
    assert network.length_m.sum() == pytest.approx(260, abs=1)
    assert len(network.pipe_ids) == len(network.node_ids) - 1
    assert set(network.load_ids) == {"a", "b"}
    assert any("return pipe" in note or "no plant or load" in note for note in result.notes)


def test_a_network_without_a_load_is_a_problem(convert, tmp_path):
    with pytest.raises(InputError, match="has no load"):
        convert(PLANT, *two_lines(0.3, {"side": "supply"}, {"side": "return"}))
    (tmp_path / "nodes.csv").write_text("id,kind\na,source\nb,junction\n")
    (tmp_path / "pipes.csv").write_text("id,from,to,length_m,dn\np,a,b,10,50\n")
    with pytest.raises(InputError, match="no node is a load"):
        agm_twin.check(tmp_path)


def test_the_two_halves_of_a_ring_are_no_pair(convert):
    halves = [line((0, 0), (0, y), (100, y), (100, 0)) for y in (40, -40)]
    assert convert(PLANT, point("a", "load", 100, 0), *halves).network.length_m.sum() == 360


def test_stations_drawn_as_cross_lines_are_found(convert, tmp_path):
    stations = [
        feature("LineString", moved([(0, 0.8), (0, 0)]), art="Heizwerk"),
        feature("LineString", moved([(200, 0.8), (200, 0)]), art="Abnehmer", daten={"Last_kW": 70}),
    ]
    pipes = two_lines(0.8, {"art": "VL"}, {"art": "RL"})
    result = convert(*pipes, *stations, draft=tmp_path / "m.toml")
    assert result.network.length_m.sum() == pytest.approx(260)
    assert result.setpoints[f"{result.network.load_ids[0]}.heat_kw"][0] == 70


@pytest.mark.parametrize("ends", [{}, {"from": "plant", "to": "a"}], ids=["drawn", "named"])
def test_the_parts_of_a_line_lie_in_series(convert, ends):
    parts = [moved([(0, 0), (30, 0)]), moved([(32, 0), (70, 0)]), moved([(70, 0), (70, 20)])]
    pipe = feature("MultiLineString", parts, **SIZES, **ends)
    network = convert(PLANT, point("a", "load", 70, 20), pipe).network
    assert network.length_m.sum() == pytest.approx(88)
    assert len(network.pipe_ids) == len(network.node_ids) - 1


@given(
    st.lists(
        st.tuples(st.integers(1, 59), st.integers(-40, 40)), min_size=1, max_size=6, unique=True
    ),
    st.sampled_from([0.5, 20]),
)
@settings(max_examples=25, deadline=None, derandomize=True)
def test_each_building_adds_its_distance_from_the_street(tmp_path_factory, spots, snap_m):
    houses = [point(f"h{n}", "load", 5 * x, y) for n, (x, y) in enumerate(spots)]
    path = write(
        tmp_path_factory.mktemp("street") / "n.geojson", [PLANT, line((0, 0), (300, 0)), *houses]
    )
    network = agm_twin.convert(path, snap_m=snap_m).network
    assert len(network.load_ids) == len(spots)
    assert network.length_m.sum() == pytest.approx(300 + sum(abs(y) for _, y in spots))


def test_a_wide_snap_closes_a_gap_but_keeps_a_short_pipe(convert):
    features = line((0, 0), (100, 0)), line((104, 0), (200, 0)), line((150, 0), (150, 6))
    loads = point("a", "load", 200, 0), point("b", "load", 150, 6)
    with pytest.raises(InputError, match="no source reaches the load 'a'"):
        convert(PLANT, *loads, *features)
    result = convert(PLANT, *loads, *features, snap_m=10)
    assert result.network.length_m.sum() == pytest.approx(202)
    assert any(note.startswith("Gaps were closed") for note in result.notes)


def test_heights_and_names_are_kept(convert):
    top = feature("Point", moved([(100, 0, 440)])[0], name="school", kind="load") | {"id": 7}
    pipes = line((0, 0, 400), (100, 0, 440)), line((25, 0), (25, 30))
    nodes, _ = convert(point("plant", "source", 0, 0, 400), top, *pipes).network.to_tables()
    assert list(nodes["id"][:2]) == ["plant", "school"]
    assert list(nodes["elevation_m"]) == pytest.approx([400, 440, 410, 410])


@pytest.mark.parametrize("code", [4283, 7844, 2263, 3395, 2056])
def test_any_coordinate_system_gives_true_lengths(convert, code):
    pyproj = pytest.importorskip("pyproj")
    start = {2263: (-73.9, 40.7), 2056: (7.4, 46.9)}.get(code, (145.0, -37.8))
    end = pyproj.Geod(ellps="WGS84").fwd(*start, 60, 800)[:2]
    to_system = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform
    ends = [to_system(*start), to_system(*end)]
    features = feature("Point", ends[0], kind="source"), feature("LineString", ends, **SIZES)
    network = convert(*features, crs=f"urn:ogc:def:crs:EPSG::{code}").network
    assert network.length_m == pytest.approx([800], rel=1e-3)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_bare_streets_and_buildings_become_a_sized_network(tmp_path, suffix):
    raw = pytest.importorskip("pyogrio.raw")

    def square(x, y):
        return moved(
            [(x - 5, y - 5), (x + 5, y - 5), (x + 5, y + 5), (x - 5, y + 5), (x - 5, y - 5)]
        )

    layers = {
        "gader": [feature("LineString", moved([(0, 0), (400, 0)]), vejnavn="Algade")],
        "bygninger": [
            feature("Polygon", [square(100, 20)], navn="skole", effekt_kw=900.0),
            feature("Polygon", [square(400, -30)], navn="hus", effekt_kw=12.0),
        ],
        "varmeværk": [feature("Point", moved([(0, 0)])[0], navn="værk")],
    }
    (folder := tmp_path / "gis").mkdir()
    for name, features in layers.items():
        about, _, geometry, cells = raw.read(write(tmp_path / "layer.geojson", features))
        kept = {"crs": about["crs"], "geometry_type": about["geometry_type"]}
        raw.write(str(folder / f"{name}{suffix}"), geometry, cells, about["fields"], **kept)
    network = agm_twin.convert(folder, draft=tmp_path / "m.toml").network
    assert (network.source_ids, network.load_ids) == (("værk",), ("skole", "hus"))
    assert network.length_m == pytest.approx([100, 300, 20, 30])
    # Makers' tables allow DN 80 about 5 kg/s and DN 100 about 10 at 100 Pa/m. This takes 7.2.
    assert network.diameter_m == pytest.approx([0.1071, 0.0217, 0.1071, 0.0217])


def test_a_load_that_nothing_reaches_is_marked_on_the_map(convert, tmp_path, browser):
    loads = point("a", "load", 100, 0), point("<b>far", "load", 300, 200)
    options = {"mapping": {"unreached": "leave out"}, "output": tmp_path / "out"}
    result = convert(PLANT, *loads, line((0, 0), (100, 0)), **options)
    assert result.network.load_ids == ("a",)
    page, errors = browser.new_page(), []
    page.on("pageerror", errors.append)
    page.goto((tmp_path / "out" / "map.html").as_uri())
    assert "no line that a plant feeds" in page.inner_text(".alert")
    assert page.evaluate(
        """() => { const c = document.querySelector("canvas");
        const rgba = c.getContext("2d").getImageData(0, 0, c.width, c.height).data;
        return rgba.some((red, at) => at % 4 === 0 && red === 200 && rgba[at + 1] === 30); }"""
    )
    assert not errors


def test_too_many_lines_and_formats_that_are_not_read_are_refused(tmp_path):
    (tmp_path / "n.geojson").write_text('{"features": [' + '"LineString",' * 250_001)
    with pytest.raises(InputError, match="250,001 lines; the limit is 250,000"):
        agm_twin.convert(tmp_path / "n.geojson")
    (tmp_path / "n.esdl").write_text("<esdl:EnergySystem/>")
    for command in (agm_twin.convert, agm_twin.check):
        with pytest.raises(InputError, match="is ESDL, which agm-twin does not read"):
            command(tmp_path / "n.esdl")
    pytest.importorskip("pyogrio")
    (tmp_path / "n.gpkg").write_text("<OGRVRTDataSource/>")
    with pytest.raises(InputError, match="is not a GeoPackage"):
        agm_twin.convert(tmp_path / "n.gpkg")
