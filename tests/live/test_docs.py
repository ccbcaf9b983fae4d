import re
import shutil

import pytest

from agm_twin.live.config import Config, Mqtt
from agm_twin.live.intake import COUNTS
from tests import tutorial
from tests.live.harness import serving

PAGE = (tutorial.DOCS / "live.md").read_text(encoding="utf-8")


@pytest.mark.skipif(not shutil.which("curl"), reason="the page's commands need curl")
def test_the_pages_requests_get_the_answers_that_it_shows(tmp_path, monkeypatch):
    config = tmp_path / "service.toml"
    config.write_text(re.search(r'title="service.toml"\n(.*?)```', PAGE, re.DOTALL)[1])
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(tutorial, "DOCS", tmp_path)
    with serving(config) as client:
        address = f"127.0.0.1:{client.base_url.port}"
        for part in PAGE.replace("127.0.0.1:8000", address).split("a moment later"):
            (tmp_path / "part.md").write_text(part, encoding="utf-8")
            tutorial.run_tutorial("part.md", tmp_path)
            client.forecast_from("2025-01-31T06:30+01:00")


def test_the_page_names_every_key_and_count():
    keys = {*Config.model_fields, *Mqtt.model_fields, *COUNTS} - {"mqtt"}
    assert [key for key in keys if f"`{key}`" not in PAGE] == []
