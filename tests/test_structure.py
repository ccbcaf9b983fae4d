"""Rules for the package as a whole. import-linter holds the layers; these look inside them too."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "agm_twin").rglob("*.py")
}


def nodes(kind):
    """Every node of that kind with its module, also inside functions and under TYPE_CHECKING."""
    found = [(m, n) for m, tree in MODULES.items() for n in ast.walk(tree) if isinstance(n, kind)]
    assert found
    return found


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, node in nodes(ast.ClassDef):
        homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_there_is_no_import_circle():
    imports = defaultdict(set)
    for module, node in nodes(ast.Import | ast.ImportFrom):
        for name in (alias.name for alias in node.names):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                name = inner if (inner := f"{node.module}.{name}") in MODULES else node.module
            imports[module].add(name)
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))


def test_waters_heat_capacity_stands_once():
    # From 4,170 to 4,220 J/(kg K) covers liquid water. It may be in J, kJ or Wh.
    homes = [
        module
        for module, node in nodes(ast.Constant)
        if isinstance(node.value, int | float)
        and any(4170 <= node.value * joules <= 4220 for joules in (1, 1000, 3600))
    ]
    assert homes == ["agm_twin.core.water"]
