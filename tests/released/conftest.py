import json
import platform
import shutil
from pathlib import Path

import numpy as np
import pytest

from agm_twin.assets.weather import ground_temperature

RELEASES = sorted(file.stem for file in Path(__file__).parent.glob("*.zip"))


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path):
    """A folder of what that release wrote for `tools/pin_release.py`."""
    shutil.unpack_archive(Path(__file__).with_name(f"{release}.zip"), tmp_path / "stored")
    return tmp_path / "stored"


@pytest.fixture
def about(release, stored, monkeypatch):
    content = json.loads((stored / "about.json").read_bytes())
    if release == "0.1.0" and content["platform"] != f"{platform.system()} {platform.machine()}":
        pytest.skip(
            "0.1.0 knows a scenario by the last bits of its weather, which vary by platform"
        )
    if release == "0.1.0":
        monkeypatch.setattr("agm_twin.io.weather.ground_temperature", ground_as_pinned)
    return content


def ground_as_pinned(*arguments):
    """Today's values, with the last bits that BLAS gave on the processor that wrote the samples."""
    today_c = ground_temperature(*arguments)
    for pinned_c in json.loads(Path(__file__).with_name("0.1.0.ground.json").read_bytes()):
        if len(pinned_c) == len(today_c) and np.allclose(pinned_c, today_c, rtol=0, atol=1e-12):
            return np.array(pinned_c)
    return today_c
