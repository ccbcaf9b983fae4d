import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from agm_twin.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

if os.name == "nt":  # These kill, fork and limit processes in ways that only POSIX has.
    collect_ignore = ["live/test_crashes.py", "live/test_refitter.py", "twin/test_spool.py"]

DATA = Path(os.environ.get("AGM_TWIN_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of measured and benchmark data, which is not part of the repository."""
    if not DATA.is_dir():
        pytest.skip("the measured data is not in the repository; set AGM_TWIN_DATA to its folder")
    return DATA


@pytest.fixture
def cli(capsys):
    """Run `agm-twin` with these arguments; returns its `status`, `out` and `err`."""

    def call(*arguments):
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            status = exit_.code or 0
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call


@pytest.fixture
def browser():
    """A headless Chromium from the PATH, or the one that AGM_TWIN_BROWSER names."""
    names = [os.environ.get("AGM_TWIN_BROWSER", "chromium"), "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("no Chromium on the PATH; install it or set AGM_TWIN_BROWSER")
    from playwright.sync_api import sync_playwright

    # Not shared between tests: Playwright keeps an event loop running, and mosaik needs its own.
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        yield chromium
        chromium.close()
