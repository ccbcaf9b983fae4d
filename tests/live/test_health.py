"""One meter at fault is named, and harms no other."""

import pandas as pd
import pytest

from tests.live.harness import serving, until, write_config

pytestmark = pytest.mark.usefixtures("refits_in_place")


@pytest.mark.parametrize(
    ("shift", "said"),
    [
        ("36500d", "ahead of this machine's clock"),
        ("200d", "ahead of the other meters'"),
        ("-200d", "behind the open rows"),
    ],
)
def test_health_names_a_meter_whose_clock_is_wrong_until_it_is_set(tmp_path, rows, shift, said):
    with serving(write_config(tmp_path)) as client:
        client.send_readings(rows[:4])
        for row in rows[4:14]:
            own = pd.Timestamp(row["time"]) + pd.Timedelta(shift)
            client.send_readings({"time": own.isoformat(), "b.supply_c": row["b.supply_c"]})
            client.send_readings({key: row[key] for key in row if key != "b.supply_c"})
        health = client.health()
        assert (health["status"], list(health["clocks"])) == ("degraded", ["b"])
        assert health["messages"][0].startswith("b: ") and said in health["messages"][0]
        client.send_readings(rows[14:20])
        client.forecast_from(rows[19]["time"])
        assert client.health()["clocks"] == {}


def test_a_mistyped_node_never_counts_or_lapses(tmp_path, rows):
    def sensors(row):
        return set(client.forecast_from(rows[row]["time"])["sensors"]) - {"plant.return_c"}

    with serving(write_config(tmp_path)) as client:
        client.send_readings([*rows[:30], rows[30] | {"aa.supply_c": 30}, *rows[31:45]])
        assert sensors(44) == {"a.supply_c", "b.supply_c"}
        error_k = client.health()["model"]["error_k"]
        client.send_readings([*(row | {"bb.supply_c": 30} for row in rows[45:50]), *rows[50:62]])
        assert "bb.supply_c" in sensors(59)
        assert client.health()["model"]["error_k"] < 2 * error_k
        client.send_readings(rows[62:150])
        until(lambda: sensors(149) == {"a.supply_c", "b.supply_c"})


def test_readings_of_bad_quality_and_placeholders_are_left_out_and_counted(tmp_path, rows):
    sent = [row | {"a.supply_c.quality": 192} for row in rows[:6]]
    sent[3]["a.supply_c.quality"], sent[4]["b.supply_c"] = 24, -999
    with serving(write_config(tmp_path)) as client:
        assert client.send_readings(sent)["unknown"] == 0
        missing = client.stored("a.supply_c", "b.supply_c").isna().to_numpy().nonzero()
        left_out = client.health()["left_out"]
    assert [*zip(*missing, strict=True)] == [(3, 0), (4, 1)]
    assert left_out == {"a.supply_c": {"bad quality": 1}, "b.supply_c": {"placeholder": 1}}
