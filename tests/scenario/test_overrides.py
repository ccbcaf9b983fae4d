from datetime import date

import pytest

from agm_twin.core.errors import InputError
from agm_twin.scenario.overrides import parse_settings, with_settings


def test_values_are_toml_or_else_text():
    pairs = ["seed=2", "step = 5min", "start=2026-02-01", "a=[1, 2.5]", 'b="7"', "name=x=y"]
    values = [2, "5min", date(2026, 2, 1), [1, 2.5], "7", "x=y"]
    assert list(parse_settings(pairs).values()) == values
    with pytest.raises(InputError, match="--set takes KEY=VALUE"):
        parse_settings(["seed"])


def test_repeated_tables_count_from_one_and_the_original_stays():
    content = {"plants": [{"bus": "a"}, {"bus": "b"}]}
    changed = with_settings(content, {"plants[2].bus": "c", "grid.buses": 3})
    assert changed == {"plants": [{"bus": "a"}, {"bus": "c"}], "grid": {"buses": 3}}
    assert content == {"plants": [{"bus": "a"}, {"bus": "b"}]}


@pytest.mark.parametrize("key", ["plants[0].bus", "plants[2].bus", "plants.bus", "days.x", "."])
def test_a_place_that_is_not_there_is_refused(key):
    with pytest.raises(InputError, match="no such place"):
        with_settings({"days": 1, "plants": [{}]}, {key: 1})
