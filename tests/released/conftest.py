import json
import platform
import shutil
from pathlib import Path

import pytest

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
def about(release, stored):
    content = json.loads((stored / "about.json").read_bytes())
    if release == "0.1.0" and content["platform"] != f"{platform.system()} {platform.machine()}":
        pytest.skip(
            "0.1.0 knows a scenario by the last bits of its weather, which vary by platform"
        )
    return content
