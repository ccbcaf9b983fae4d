from importlib.util import find_spec

import pytest

from tests.tutorial import run_tutorial


@pytest.mark.skipif(not find_spec("pandapipes"), reason="the page's inputs need pandapipes")
def test_the_network_tutorial_runs_as_written(tmp_path):
    run_tutorial("tutorial-network.md", tmp_path)
    assert (tmp_path / "result" / "report.html").is_file()
    assert (tmp_path / "steady.csv").is_file()
