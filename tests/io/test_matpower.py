import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agm_twin.core.errors import InputError
from agm_twin.io.matpower import read_matpower

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  10 1 40 0 2;  % Łódź
  20 3 0 0 0;
  30 4 9 0 0;
];
mpc.gen = [
  20 0 0 0 0 1 100 1 80 5;
  10 0 0 0 0 1 100 0 50 0;
];
mpc.branch = [
  20 10 0 0.2 0 60 0 0 1.25 3 1 -360 360;
  20 10 0 0.1 0 0 0 0 0 0 1 -2 4;
  20 10 0 0.1 0 0 0 0 0 0 0 0 0;
];
mpc.gencost = [
  2 0 0 3 0.5 20 7;
  2 0 0 3 0 1 0;
];
mpc.bus_name = { 'a; [b] %'; 'mpc.bus = 1' };
"""


def read(folder, text, encoding="utf-8"):
    (folder / "case.m").write_bytes(text.encode(encoding, "replace"))
    return read_matpower(folder / "case.m")


def assert_is_the_case(grid):
    assert (grid.node_of_bus, grid.slack_bus) == ({"10": 0, "20": 1}, "20")
    assert (list(grid.load_mw), list(grid.constant_mw)) == ([40, 0], [2, 0])
    assert grid.line_ids == ("line1", "line2")
    assert grid.mw_per_rad == pytest.approx([100 / (0.2 * 1.25), 1000])
    assert grid.shift_rad == pytest.approx(np.radians([3, 0]))
    assert grid.lowest_mw == pytest.approx([-60, 1000 * np.radians(-2)])
    assert grid.highest_mw == pytest.approx([60, 1000 * np.radians(4)])
    (unit,) = grid.generators
    assert (unit.id, unit.bus, unit.min_mw, unit.max_mw) == ("gen1", "20", 5, 80)
    assert (unit.cost_eur_mw2_h, unit.cost_eur_mwh, unit.cost_eur_h) == (0.5, 20, 7)
    assert "Isolated buses were left out" in grid.notes[0]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("\n", "\r\n"),
        (";\n  ", "\n\t"),
        ("10 1 40 0 2", "10, 1, 4e1, 0, +2."),
        ("100 1 80 5", "100 ... more\n 1 80 5"),
        ("mpc.version = '2';", "%{\nmpc.bus(1, 3) = 0;\n%}"),
        ("mpc", "grid"),
    ],
)
def test_any_spelling_gives_matpowers_line_model(tmp_path, old, new):
    assert_is_the_case(read(tmp_path, CASE.replace(old, new)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1250", "gb18030"])
def test_any_encoding(tmp_path, encoding):
    assert_is_the_case(read(tmp_path, CASE, encoding))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.version = '2'", "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3", "line 2: computes 'bus'"),
        ("= 100;", "= system('ls');", "line 3: computes 'baseMVA'"),
        ("10 1 40", "10 1 4O", "line 5: '4O' is not a number"),
        ("10 1 40", "10 1 NaN", "line 5: PD is nan"),
        ("20 3 0 0 0", "20 3 0 0", "line 6: has 4 values"),
        ("30 4", "10 4", "line 7: bus 10 is also on line 5"),
        ("20 10 0 0.2", "20 11 0 0.2", "line 14: names bus 11"),
        ("20 10 0 0.2", "20 10 0 0", "line 14: needs a BR_X other than 0"),
        ("80 5", "80 90", "line 10: needs PMIN <= PMAX"),
        ("3 0.5 20 7", "3 -0.5 20 7", "line 19: a cost must be convex"),
        ("2 0 0 3 0.5 20 7", "1 0 0 3 0 0 5 50 9 51", "line 19: a piecewise cost needs"),
        ("mpc.gencost", "mpc.other", "mpc.gencost: has 0 rows"),
        ("mpc.version = '2'", "mpc.dcline = [10 20 1]", "line 2: DC lines are not modelled"),
        (CASE[CASE.index("  2 0 0 3 0 1") :], "", "is the file cut short"),
        (CASE, "id,kind\n", "is not a MATPOWER case"),
    ],
)
def test_a_problem_names_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError) as error:
        read(tmp_path, CASE.replace(old, new))
    assert message in str(error.value)


@given(st.integers(0, len(CASE)), st.integers(0, 12), st.text("[];.-019e \n'%", max_size=3))
def test_a_damaged_file_is_read_whole_or_refused(tmp_path_factory, at, lost, typed):
    try:
        grid = read(tmp_path_factory.mktemp("case"), CASE[:at] + typed + CASE[at + lost :])
    except InputError as error:
        assert "case.m" in str(error)
    else:
        assert np.isfinite([*grid.load_mw, *grid.mw_per_rad, *grid.shift_rad]).all()


def test_the_polish_grid_has_its_published_size(data):
    grid = read_matpower(data / "polish-grid" / "pglib_opf_case2383wp_k.m")
    assert (grid.nodes, len(grid.line_ids), len(grid.generators)) == (2383, 2896, 327)
