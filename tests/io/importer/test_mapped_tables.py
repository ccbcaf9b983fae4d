"""Tables with other people's headers and units."""

# ruff: noqa: RUF001 (other scripts are meant)

import math

import pandas as pd
import pytest

import agm_twin
from agm_twin.core.errors import InputError
from agm_twin.io.importer.pipes import designated

# For each language: the pipes' header, the nodes' header, and the words for the three kinds.
LANGUAGES = {
    "de": (
        "Leitungs-Nr;Von Knoten;Nach Knoten;Länge [m];Innendurchmesser [mm];Wärmeverlust [W/(m·K)]",
        "Knoten;Typ;Anschlussleistung [kW];Höhe [m ü. NN]",
        "Heizwerk Abzweig Verbraucher",
    ),
    "da": (
        "Ledning nr;Fra knude;Til knude;Længde (m);Indre diameter (mm);Varmetab (W/mK)",
        "Knude;Type;Effekt (kW);Kote",
        "Varmeværk Afgrening Forbruger",
    ),
    "fr": (
        "Tronçon;Nœud amont;Nœud aval;Longueur (m);Diamètre intérieur (mm);Pertes (W/m/K)",
        "Nœud;Type;Puissance (kW);Altitude (m)",
        "Chaufferie Noeud Sous-station",
    ),
    "pl": (
        "Nr;Węzeł początkowy;Węzeł końcowy;Długość [m];Średnica wewnętrzna [mm];Straty [W/mK]",
        "Węzeł;Typ;Moc [kW];Rzędna [m]",
        "Ciepłownia Węzeł Odbiorca",
    ),
    "ru": (
        "Номер;Начальный узел;Конечный узел;Длина, м;Внутренний диаметр, мм;Потери, Вт/(м·К)",
        "Узел;Тип;Нагрузка, кВт;Отметка, м",
        "Котельная Камера Потребитель",
    ),
    "zh": (
        "管段编号;起点;终点;长度(m);内径(mm);热损失(W/mK)",
        "节点;类型;热负荷(kW);标高(m)",
        "热源 节点 用户",
    ),
    "code": (
        "PipeID;StartNode;EndNode;len;d_inner;u_value",
        "NodeID;category;peak_kw;z",
        "producer fork consumer",
    ),
}


def write(folder, **tables):
    folder.mkdir(exist_ok=True)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_draft_reads_headers_in_other_languages(tmp_path, language):
    pipes, nodes, kinds = LANGUAGES[language]
    plant, junction, load = kinds.split()
    folder = write(
        tmp_path / "in",
        a=f"{pipes}\nL1;K1;K2;250,5;107,1;0,25\nL2;K2;K3;40;54,5;0,18\nL3;K2;K4;0;54,5;0,18\n",
        b=f"{nodes}\nK1;{plant};;310\nK2;{junction};;312\nK3;{load};120;315\nK4;{load};80,5;312\n",
    )
    result = agm_twin.convert(folder, draft=tmp_path / "m.toml")
    network = result.network
    assert (network.source_ids, network.load_ids) == (("K1",), ("K3", "K4"))
    assert network.length_m == pytest.approx([250.5, 40, 0.1])
    assert network.diameter_m == pytest.approx([0.1071, 0.0545, 0.0545])
    assert network.loss_w_per_m_k == pytest.approx([0.25, 0.18, 0])
    assert network.elevation_m == pytest.approx([310, 312, 315, 312])
    assert result.setpoints["K4.heat_kw"][0] == 80.5


def test_a_workbook_in_us_units_goes_to_a_simulation_and_a_scenario(tmp_path, cli):
    with pd.ExcelWriter(tmp_path / "campus.xlsx") as book:
        pipes = {"From": [1, 2, 2], "To": [2, 3, 4], "Length (ft)": [1000, 200, 300]}
        pipes["Inner diameter (in)"] = [4.026, 2.067, 2.067]
        pd.DataFrame(pipes).to_excel(book, sheet_name="Piping", index=False)
        loads = {"Name": ["Gym", "Lab"], "Node": [3, 4], "Peak load (Btu/h)": [341_214, 170_607]}
        loads["Return temp (°F)"] = [122, 113]
        pd.DataFrame(loads).to_excel(book, sheet_name="Buildings", index=False)
        plants = {"Name": ["Central"], "Node": [1], "Supply temp (°F)": [185]}
        pd.DataFrame(plants).to_excel(book, sheet_name="Plants", index=False)
    out = tmp_path / "out"
    done = cli("convert", tmp_path / "campus.xlsx", "-o", out, "--draft", tmp_path / "m.toml")
    assert done.status == 0, done.err
    network = agm_twin.read_network(out)
    assert network.length_m == pytest.approx([304.8, 60.96, 91.44])
    assert network.diameter_m[0] == pytest.approx(0.10226, rel=1e-4)
    assert (network.wall_j_per_m_k > 0).all()
    row = agm_twin.simulate(out, out / "setpoints.csv").iloc[-1]
    expected = {"Central.supply_c": 85, "Gym.heat_kw": 100, "Lab.heat_kw": 50, "Lab.return_c": 45}
    assert row[list(expected)].tolist() == pytest.approx(list(expected.values()), rel=1e-4)
    assert agm_twin.check(out / "scenario").kind == "scenario"
    (out / "scenario" / "scenario.toml").write_text("# mine")
    assert (
        "left as it is"
        in cli("convert", tmp_path / "campus.xlsx", "-o", out, "--mapping", tmp_path / "m.toml").out
    )
    assert (out / "scenario" / "scenario.toml").read_text() == "# mine"


def test_a_table_of_both_sides_with_stations_as_links(tmp_path):
    folder = write(
        tmp_path / "in",
        pipes="from,to,length,DN,is_supply\nas,bs,90,50,True\nbr,ar,91,50,False\n",
        substations="id,inlet,outlet,annual demand [MWh/a]\nS1,br,bs,300\nS2,bs,br,100\n",
        plants="id,inlet,outlet\nP,ar,as\n",
    )
    result = agm_twin.convert(folder, draft=tmp_path / "m.toml")
    assert result.network.node_ids == ("P", "S1", "S2")
    assert result.network.length_m == pytest.approx([90, 0.1])
    assert result.setpoints["S1.heat_kw"][0] == pytest.approx(300_000 / 2000)


def test_a_table_may_hold_its_geometry(tmp_path):
    folder = write(
        tmp_path / "in",
        lines='WKT,dim\n"LINESTRING (1000 0, 1030 40, 1030 100)",DN 40\n',
        points="name,type,x,y\nw,plant,1000,0\nh,house,1037,100\n",
    )
    network = agm_twin.convert(folder, draft=tmp_path / "m.toml").network
    assert network.length_m == pytest.approx([110, 7])


def test_our_own_tables_take_other_units_and_types(tmp_path):
    nodes = "id,kind\na,source\nb,junction\nc,load\n"
    pipes = "id,from,to,length_km,diameter_mm,loss_w_per_m_k,dn,series,laying\n"
    write(tmp_path, nodes=nodes, pipes=pipes + "p,a,b,0.2,80,0.3,80,,\nq,b,c,0.05,,,50,1,air\n")
    network = agm_twin.read_network(tmp_path)
    assert network.length_m == pytest.approx([200, 50])
    assert network.diameter_m == pytest.approx([0.08, 0.0545])
    foam = 2 * math.pi * 0.027 / math.log(119 / 60.3)
    assert network.loss_w_per_m_k == pytest.approx([0.3, foam], rel=0.04)
    assert network.wall_j_per_m_k == pytest.approx([0, 3.6e6 * math.pi * 0.0574 * 0.0029], abs=1)
    assert list(network.to_tables()[1]["ambient"].fillna("")) == ["", "air"]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("DN65", {"dn": 65}),
        ("KMR 40/140-2v", {"dn": 40, "casing_mm": 140, "series": "3", "material": "steel"}),
        ("60,3x2,9/125", {"outer_diameter_mm": 60.3, "wall_mm": 2.9, "casing_mm": 125}),
        ("ø89/160", {"outer_diameter_mm": 88.9, "casing_mm": 160}),
        ("2x50/200", {"dn": 50, "casing_mm": 200, "laying": "twin"}),
        ("DN 32 Twin S2", {"dn": 32, "laying": "twin", "series": "2"}),
        ("PEX 32/90", {"outer_diameter_mm": 32, "casing_mm": 90, "material": "plastic"}),
    ],
)
def test_a_designation_gives_a_type(text, meant):
    assert designated(text) == meant


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"layd": "laying"}, "has no column 'layd'. Did you mean 'laid'"),
        ({"Length [yd]": "length_m"}, "the unit of 'Length \\[yd\\]' does not fit length_m"),
        ({"Length [yd]": "lenght_m"}, "Did you mean 'length_m'"),
        ({"Length [yd]": {"to": "length_m", "unit": "kW"}}, "'kW' is not a unit of length_m"),
        ({"laid": "laying"}, "row 2: laid is 'duct', which is not one of buried, air, twin"),
    ],
)
def test_a_wrong_mapping_is_named_and_nothing_is_written(tmp_path, columns, message):
    folder = write(tmp_path / "in", net="from,to,Length [yd],laid\na,b,10,duct\n")
    rules = {"holds": "pipes", "columns": {"from": "from", "to": "to"} | columns}
    with pytest.raises(InputError, match=message):
        agm_twin.convert(folder, tmp_path / "out", mapping={"layers": {"net": rules}})
    assert not (tmp_path / "out").exists()


def test_a_draft_is_kept_when_it_needs_an_edit_and_is_never_overwritten(tmp_path):
    folder = write(tmp_path / "in", net="from,to,length,DN\na,b,10,50\n")
    with pytest.raises(InputError, match=r"(?s)has no source.*The draft is in"):
        agm_twin.convert(folder, draft=tmp_path / "m.toml")
    with pytest.raises(InputError, match="may hold your edits"):
        agm_twin.convert(folder, draft=tmp_path / "m.toml")


def test_a_size_that_is_not_understood_is_not_made_up(tmp_path):
    folder = write(tmp_path / "in", net="from,to,length,Diameter [hands]\na,b,10,2\n")
    with pytest.raises(InputError, match="no pipe has diameter_m"):
        agm_twin.convert(folder, mapping={"sources": ["a"]}, draft=tmp_path / "m.toml")


STANET = """DAKTEXNET
FEL;WAE;WAE;FLUSS;N; 10;  3;Durchfluss;t/h
REM FLDNAM KNO;KNAM;XRECHTS;YHOCH;TEMP;SUPPLY
KNO;Süd;0;0;85;J
KNO;K2;70;0;84;J
KNO;R1;0;1;50;N
KNO;R2;70;1;51;N
REM FLDNAM LEI;ANFNAM;ENDNAM;RORL;DM;WDZAHL;ISACTIVE
LEI;K2;Süd;72.5;50.0;1.2;1
LEI;K2;Süd;99;50.0;1.2;0
LEI;R2;R1;72.5;50.0;1.2;1
REM FLDNAM WAE;ANFNAM;ENDNAM;FLUSS;WAERMEMENG
WAE;K2;R2;1.8;-69.0
REM FLDNAM HEA;ANFNAM;ENDNAM;TEMPSUPPLY
HEA;R1;Süd;85
"""


def test_a_stanet_export_needs_no_mapping(tmp_path):
    (tmp_path / "net.csv").write_bytes(STANET.replace("\n", "\r\n").encode("cp1252"))
    result = agm_twin.convert(tmp_path / "net.csv")
    assert result.network.length_m == pytest.approx([72.5])
    assert result.network.loss_w_per_m_k == pytest.approx([1.2 * math.pi * 0.05])
    point = result.setpoints.iloc[0][["Süd.supply_c", "K2.flow_kg_s", "K2.heat_kw"]]
    assert point.tolist() == pytest.approx([85, 0.5, 69])
    assert agm_twin.check(tmp_path / "net.csv").facts["format"] == "STANET"
