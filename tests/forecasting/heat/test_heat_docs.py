from tests.tutorial import run_tutorial


def test_the_pages_examples_run(tmp_path):
    run_tutorial("heat.md", tmp_path)
