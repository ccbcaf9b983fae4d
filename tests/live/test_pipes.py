"""The service with a `network`."""

import pandas as pd
import pytest

import agm_twin
from agm_twin.live.load import load_setup
from tests.forecasting.test_pipes import loop, meters, truth  # noqa: F401
from tests.live.harness import Replayed, records, serving, write_config

pytestmark = pytest.mark.usefixtures("refits_in_place")


def test_it_forecasts_as_replay_does_with_valves_and_across_a_restart(meters, tmp_path):  # noqa: F811
    for name, table in zip(("nodes", "pipes"), loop().to_tables(), strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    frame = meters[80:110].reset_index(drop=True)
    frame["time"] = pd.to_datetime(frame["time"], utc=True)
    config, replayed = write_config(tmp_path, network="."), Replayed(frame, network=loop())
    for part in (frame[:24], frame[24:]):
        with serving(config) as client:
            client.send_readings(records(part))
            answer = client.forecast_from(part["time"].iloc[-1])
            assert "d.supply_c" in answer["sensors"]
            replayed.assert_same(answer)
    with pytest.raises(agm_twin.InputError, match="'a' is not one of its sources"):
        load_setup(write_config(tmp_path, network=".", sources=["a"]))
