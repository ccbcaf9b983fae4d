from tests.tutorial import run_tutorial


def test_the_network_page_runs_as_written(tmp_path):
    run_tutorial("network.md", tmp_path)
    assert (tmp_path / "result.csv").is_file()
