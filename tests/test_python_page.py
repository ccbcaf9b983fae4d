import re

import pytest

import agm_twin
from tests.tutorial import DOCS, run_tutorial


@pytest.mark.parametrize("page", ["python.md", "control.md"])
def test_the_examples_run(page, tmp_path):
    if page == "control.md":
        pytest.importorskip("gymnasium", reason="needs the extra 'gym'")
    run_tutorial(page, tmp_path)


def test_every_public_name_loads_and_is_on_the_page():
    named = set(re.findall(r"`(\w+)[`(]", (DOCS / "python.md").read_text(encoding="utf-8")))
    assert set(agm_twin.__all__) <= named
    assert all(callable(getattr(agm_twin, name)) for name in agm_twin.__all__)
