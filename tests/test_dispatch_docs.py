from tests.tutorial import run_tutorial


def test_the_dispatch_manual_runs_as_printed(tmp_path):
    run_tutorial("dispatch.md", tmp_path)
    assert (tmp_path / "day" / "report.html").is_file()
    assert not (tmp_path / "frost").exists()
