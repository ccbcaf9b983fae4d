import numba
from rich.progress import Progress

from agm_twin.cli.terminal import COMPILING, progress_bar


def test_the_bar_says_when_a_kernel_is_compiled_and_then_goes_back(monkeypatch):
    said = []
    monkeypatch.setattr(Progress, "update", lambda _, task, description: said.append(description))
    kernel = numba.njit(lambda: 1)
    with progress_bar("Running town"):
        kernel()
        assert said == [COMPILING, "Running town"]
        kernel()
    assert len(said) == 2
