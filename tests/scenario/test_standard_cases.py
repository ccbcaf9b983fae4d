import hashlib

import pytest

import agm_twin
from agm_twin.io.bundled import standard_cases
from agm_twin.scenario.load import load_scenario

NETWORKS = ("city", "low-temperature", "ring", "town")
PERIODS = ("cold", "mild", "season", "typical")
V1_SHA256 = "0fd39363c2fd5923854b1f584baf6fffd0bef55ceaf5b19f13261b69fc014d3a"


def test_the_first_edition_never_changes():
    assert [*standard_cases()][:16] == [f"{n}-{p}-v1" for n in NETWORKS for p in PERIODS]
    edition = standard_cases()["town-cold-v1"].parents[1]
    files = sorted(edition.glob("*/*.*"), key=lambda file: file.parts)
    content = b"".join(file.read_bytes() for file in files).replace(b"\r\n", b"\n")
    assert hashlib.sha256(content).hexdigest() == V1_SHA256, "add an edition beside it instead"


@pytest.mark.parametrize(
    ("name", "days", "mean_c"),
    [
        ("town-cold-v1", 5, -4.9),
        ("ring-typical-v1", 5, 4.5),
        ("city-mild-v1", 5, 11.2),
        ("low-temperature-season-v1", 212, 4.5),
    ],
)
def test_a_case_can_be_copied_out_and_has_the_weather_of_its_name(tmp_path, name, days, mean_c):
    scenario = load_scenario(agm_twin.init(name, tmp_path))
    warm_up_s = scenario.site.warm_up_s
    assert (scenario.name, warm_up_s, scenario.end_s) == (name, 2 * 86400, (days + 2) * 86400)
    tested_c = scenario.weather.outdoor_c.mean(warm_up_s, days * 86400, 1)[0]
    assert tested_c == pytest.approx(mean_c, abs=0.1)


def test_a_name_needs_its_edition_and_a_run_needs_days_beyond_the_warm_up():
    with pytest.raises(agm_twin.InputError, match="Did you mean 'town-cold-v1'"):
        load_scenario("town-cold")
    with pytest.raises(agm_twin.InputError, match="nothing after the warm-up of 48 h"):
        load_scenario("town-cold-v1", {"days": 2})
