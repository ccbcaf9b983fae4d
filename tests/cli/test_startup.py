import subprocess
import sys

HEAVY = {"jinja2", "mosaik", "networkx", "numba", "numpy", "pandas", "plotly", "pydantic", "scipy"}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "agm_twin", "--help"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & HEAVY
    assert "Co-simulate a scenario" in done.stdout


def test_wrong_usage_ends_with_status_2(cli):
    assert cli("run", "town").status == 2
    assert cli("no-such-command").status == 2
