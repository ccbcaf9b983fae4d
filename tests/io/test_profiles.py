import warnings

import pandas as pd
import pytest

from agm_twin.io.profiles import hot_water_profile, household_profile


@pytest.mark.filterwarnings("ignore:::demandlib")
def test_households_follow_demandlibs_own_profile(monkeypatch):
    from demandlib.bdew import ElecSlp

    # demandlib makes every warning an error, and then fails on pandas' deprecations.
    monkeypatch.setattr(warnings, "simplefilter", lambda *_, **__: None)
    theirs = ElecSlp(2023).get_profiles("h0_dyn")["h0_dyn"].to_numpy()
    ours = household_profile(pd.Timestamp("2023-01-01", tz="UTC"), 365).mean(0, 900, 35040)
    assert ours.sum() / 4 == pytest.approx(1000, rel=0.005)
    assert ours / ours.sum() == pytest.approx(theirs / theirs.sum(), rel=0.01)


def test_hot_water_averages_one_and_keeps_to_the_local_clock():
    profile = hot_water_profile(pd.Timestamp("2024-03-30", tz="Europe/Berlin"), 3)
    saturday = profile.mean(0, 3600, 24)
    assert saturday.mean() == pytest.approx(1)
    assert saturday[7] > 2 * saturday[2]
    assert profile.mean(47 * 3600, 3600, 24) == pytest.approx(saturday)  # Sunday has 23 hours
