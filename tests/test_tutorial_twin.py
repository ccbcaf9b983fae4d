import pandas as pd

from tests.tutorial import run_tutorial


def test_the_twin_tutorial_runs_as_written(tmp_path):
    run_tutorial("tutorial-twin.md", tmp_path)
    assert (tmp_path / "compared" / "report.html").is_file()
    fitted, true = (
        pd.read_csv(tmp_path / name / "buildings.csv", index_col="id") for name in ("mine", "real")
    )
    ratio = (fitted["design_kw"] / true["design_kw"])[fitted["metered"] == 1]
    assert len(ratio) == 32 and ratio.between(0.85, 1.15).all()
