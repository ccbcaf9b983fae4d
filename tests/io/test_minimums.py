import pytest

from agm_twin import InputError
from agm_twin.io.minimums import read_minimums


@pytest.mark.parametrize(
    "text",
    [
        "load,min_supply_c\n007,62.5\nschool,70\n",
        "Load;Min_Supply_C\r\n007;62,5\r\nschool;70\r\npool;\r\n",
        "id,design_kw,lowest_supply_c\n007,80,62.5\nschool,300,70\npool,50,\n",
    ],
)
def test_a_load_that_the_table_lacks_gets_its_highest_and_is_named(tmp_path, text):
    (tmp_path / "min.csv").write_text(text)
    minimum_c, notes = read_minimums("min.csv", tmp_path).of(["school", "pool", "007"], None)
    assert minimum_c.tolist() == [70, 70, 62.5]
    assert notes == ["No minimum is known for pool, so 70.0 °C is taken."]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("load,minimum\na,60\n", "needs the columns load and min_supply_c"),
        ("load,min_supply_c\na,60\na,61\n", "row 3.*second time"),
        ("load,min_supply_c\na,60\nb,hot\nc,61\n", "row 3.*hot is not from"),
        ("load,min_supply_c\na,60\n,61\nc,62\n", "row 3.*names no substation"),
    ],
)
def test_a_wrong_table_is_refused_with_its_row(tmp_path, text, cause):
    (tmp_path / "min.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_minimums(tmp_path / "min.csv")
