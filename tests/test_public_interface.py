"""What a user's type checker and `help` make of the names in `agm_twin.__all__`."""

import inspect
import os
import re
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import pytest

import agm_twin

ROOT = Path(__file__).parents[1]
DOCS = "\n".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))

# Each line that ends in a comment must give that error, and no other line any.
PROGRAM = """
from pathlib import Path
from typing import assert_type

import agm_twin
from agm_twin import Action, Controller, Observation


class Mine(Controller):
    def act(self, now: Observation) -> Action:
        return Action(now.site.heating_curve(now.outdoor_c[0]) + 2, unit_heat_kw={"chp": 500})


result = agm_twin.run("town", Path("out"), days=2, controller=Mine(), settings={"seed": 2})
assert_type(result, agm_twin.RunResult)
model = agm_twin.fit(result.measured, source=["a", "b"], max_delay="6h")
assert_type(model, agm_twin.AggregateModel)
assert_type(agm_twin.replay("meters.csv", "a").model, agm_twin.AggregateModel | None)
assert_type(agm_twin.convert("net.geojson").network.load_ids, tuple[str, ...])
assert_type(agm_twin.Twin("town").step(Action([80, 85.5])).pump_kw, float)
assert_type(agm_twin.__version__, str)

agm_twin.runn(1)  # attr-defined
agm_twin.run("town", dayz=2)  # call-arg
agm_twin.run("town", days="2")  # arg-type
agm_twin.Predictor(["a"], ["b"], 900, horizon=3600)  # call-arg
Action(80, pump_kpa=150)  # call-arg
Action(80, differential_kpa="high")  # arg-type
agm_twin.Twin("town").now.supply  # attr-defined
result.kpi  # attr-defined
"""

# A name's ending, and how its help must spell that unit. The first that fits counts.
UNITS = {
    "_kg_s": "kg/s",
    "_kj_kg_k": r"kJ/\(kg K\)",
    "_j_kg_k": r"J/\(kg K\)",
    "_eur_mwh": "EUR/MWh",
    "_w_m2": "W/m²",
    "_s": r"\bs\b|seconds",
    "_c": "°C",
    "_k": r"\bK\b",
    "_m": r"\bm\b|metres",
    "_kw": r"\bkW\b",
    "_kwh": "kWh",
    "_kpa": "kPa",
    "_eur": "EUR",
    "_pu": "per unit",
    "_percent": "%",
}


def test_a_users_mypy_passes_correct_use_and_flags_each_mistake(tmp_path):
    pytest.importorskip("mypy", reason="needs mypy, from the extra 'dev'")
    examples = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S
    )
    program = PROGRAM + "".join(examples)
    (tmp_path / "mine.py").write_text(program, encoding="utf-8")
    # With the project's settings and folder, mypy shares the cache of the project's own check.
    done = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "mine.py"],
        cwd=ROOT,
        env=os.environ | {"NO_COLOR": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    found = re.findall(r"mine\.py:(\d+): error: .*\[([\w-]+)\]$", done.stdout, re.M)
    expected = [
        (str(number), line.partition("  # ")[2])
        for number, line in enumerate(PROGRAM.splitlines(), start=1)
        if "  # " in line
    ]
    assert examples and found == expected, done.stdout + done.stderr


def public_callables():
    """The public names, and those of their methods and properties that the docs mention."""
    for name in agm_twin.__all__:
        yield pytest.param(public := getattr(agm_twin, name), id=name)
        for key, member in vars(public).items():
            if key.startswith("_") or not re.search(rf"[`.]{key}[`(]", DOCS):
                continue
            if inspect.isfunction(member) or isinstance(member, classmethod):
                yield pytest.param(getattr(public, key), id=f"{name}.{key}")
            elif isinstance(member, property | cached_property):
                yield pytest.param(member, id=f"{name}.{key}")


def entries(help_text, section):
    """The `name: text` entries of a section in Google style."""
    body = re.search(rf"^{section}:\n((?: +.*\n?)+)", help_text, re.M)
    found = re.findall(r"^    (\w+): (.*(?:\n {5,}.*)*)", body[1] if body else "", re.M)
    return {name: " ".join(text.split()) for name, text in found}


@pytest.mark.parametrize("public", [*public_callables()])
def test_the_help_gives_every_argument_with_its_unit(public):
    assert public.__doc__
    if not callable(public) or public is agm_twin.RunError:
        return
    help_text, signature = inspect.cleandoc(public.__doc__), inspect.signature(public)
    arguments = {
        name: argument
        for name, argument in signature.parameters.items()
        if name != "self" and not name.startswith("_")
    }
    described = entries(help_text, "Attributes") | entries(help_text, "Args")
    assert set(entries(help_text, "Args")) <= set(arguments) <= set(described)
    for name, argument in arguments.items():
        assert argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL), name
    for name, text in described.items():
        unit = next((UNITS[end] for end in UNITS if name.endswith(end)), "")
        assert re.search(unit, text), f"the help for {name} lacks its unit"
    if not inspect.isclass(public) and signature.return_annotation is not None:
        assert "\nReturns:\n" in help_text
