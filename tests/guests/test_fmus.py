"""FMUs of FMI 2 and 3 as buildings and plants."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import agm_twin
from agm_twin import InputError, RunError
from agm_twin.scenario.load import load_scenario
from tests.scenario.building import write_scenario

for module in ("fmpy", "pythonfmu", "pythonfmu3"):
    pytest.importorskip(module)
if sys.platform == "darwin":
    pytest.skip("pythonfmu has no binaries for macOS", allow_module_level=True)

HOUSE_2 = """
from pythonfmu import Fmi2Causality as C, Fmi2Slave, Fmi2Variability as V, Real
from house import INPUTS, OUTPUTS, PARAMETERS, Equations

class Model(Fmi2Slave):
    def __init__(self, **given):
        super().__init__(**given)
        self.house = Equations()
        self.house.declare()
        for names, causality in ((PARAMETERS, C.parameter), (INPUTS, C.input), (OUTPUTS, C.output)):
            for name in names:
                self.register_variable(Real(
                    name, causality=causality,
                    variability=V.fixed if names is PARAMETERS else V.continuous,
                    getter=lambda n=name: getattr(self.house, n),
                    setter=lambda value, n=name: setattr(self.house, n, value),
                ))

    def do_step(self, current_time, step_size):
        return self.house.do_step(current_time, step_size)
"""
# This one declares its units, so its table needs none.
HOUSE_3 = (
    HOUSE_2.replace("pythonfmu", "pythonfmu3")
    .replace("Fmi2", "Fmi3")
    .replace("Real", "Float64")
    .replace("causality=causality,", "causality=causality, unit=(INPUTS | OUTPUTS).get(name),")
)
BOILER = """
from pythonfmu import Boolean, Fmi2Causality as C, Fmi2Slave, Fmi2Variability as V, Real

class Model(Fmi2Slave):
    def __init__(self, **given):
        super().__init__(**given)
        self.demand_kw = self.heat_kw = self.fuel_kw = self.spare = 0.0
        self.lit, self.fails_at = False, 1e9
        self.register_variable(Real("fails_at", causality=C.parameter, variability=V.fixed))
        self.register_variable(Boolean("lit", causality=C.input, variability=V.discrete))
        for name in ("demand_kw", "spare", "heat_kw", "fuel_kw"):
            causality = C.output if name in ("heat_kw", "fuel_kw") else C.input
            self.register_variable(Real(name, causality=causality))

    def do_step(self, current_time, step_size):
        self.heat_kw = self.demand_kw * self.lit
        self.fuel_kw = 2 * self.heat_kw if current_time % 3600 < 900 else self.heat_kw
        return current_time < self.fails_at
"""
TIES = {
    "inputs": {
        "T_out": ("outdoor_c", "K"),
        "sun": ("solar_w_m2", "W/m2"),
        "taps": ("hot_water", "1"),
        "Q_got": ("delivered_kw", "W"),
    },
    "outputs": {"heat_kw": ("Q", "W"), "indoor_c": ("T_air", "K"), "stored_kwh": ("E", "J")},
}


def build(folder, source, builder="pythonfmu"):
    (folder / "model.py").write_text(source)
    shutil.copy(Path(__file__).with_name("house.py"), folder)
    command = [sys.executable, "-m", builder, "build", "-f", "model.py", "house.py"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "Model.fmu"


@pytest.fixture(scope="module")
def boiler(tmp_path_factory):
    return build(tmp_path_factory.mktemp("boiler"), BOILER)


@pytest.fixture(scope="module")
def town():
    return agm_twin.run("town", days=2)


def table_of_s01(with_units):
    """With the traits that the seed gives our own building there."""
    scenario = load_scenario("town")
    index = scenario.network.load_ids.index("s01")
    mass, sun, habit = np.random.default_rng([1, 1]).uniform(-1, 1, (3, 40))[:, index]
    lines = [
        "[parameters]",
        f"tau = {80 * 3600 * (1 + 0.3 * mass)}",
        f"area = {0.6 * scenario.design_kw[index] * (1 + 0.4 * sun)}",
        f"late = {habit}",
        f"T_start = {273.15 + scenario.weather.outdoor_c.mean(0, 86400, 1)[0]}",
    ]
    for section, ties in TIES.items():
        lines.append(f"[{section}]")
        for name, (source, unit) in ties.items():
            tie = f'{{ from = "{source}", unit = "{unit}" }}' if with_units else f'"{source}"'
            lines.append(f"{name} = {tie}")
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("source", "builder"), [(HOUSE_2, "pythonfmu"), (HOUSE_3, "pythonfmu3")], ids=["FMI 2", "FMI 3"]
)
def test_an_fmu_of_our_own_building_draws_its_heat_in_town(town, tmp_path, source, builder):
    fmu = build(tmp_path, source, builder)
    fmu.with_suffix(".toml").write_text(table_of_s01(with_units=builder == "pythonfmu"))
    result = agm_twin.run("town", days=2, fmus={"s01": fmu})

    theirs, ours = result.series, town.series
    assert theirs["s01.heat_kw"].sum() == pytest.approx(ours["s01.heat_kw"].sum(), rel=0.01)
    assert theirs["s01.indoor_c"].to_numpy() == pytest.approx(ours["s01.indoor_c"], abs=0.05)
    assert theirs["s01.indoor_setpoint_c"].isna().all()  # ours has stepped aside
    assert result.kpis["energy_balance_error"] < 1e-9
    for key in ("cost_eur", "heat_delivered_mwh", "mean_indoor_c"):
        assert result.kpis[key] == pytest.approx(town.kpis[key], rel=0.01)


def test_an_fmu_as_the_plant_takes_short_steps_that_are_averaged(cli, boiler, tmp_path, caplog):
    (tmp_path / "ties.toml").write_text('step = "15min"\n[inputs]\nlit = true')
    done = cli(
        *("run", write_scenario(tmp_path), "-o", tmp_path / "out", "--format", "csv"),
        *("--fmu", f"plant={boiler}", "--mapping", f"plant={tmp_path / 'ties.toml'}"),
    )
    assert done.status == 0, done.err
    series = np.genfromtxt(tmp_path / "out/series.csv", delimiter=",", names=True, deletechars="")
    assert series["plant-stand-in.fuel_kw"] == pytest.approx(
        1.25 * series["plant-stand-in.heat_kw"]
    )
    assert series["plant.supply_c"] == pytest.approx(series["plant.setpoint_c"])
    assert "keep their start values: spare." in (tmp_path / "out/report.html").read_text("utf-8")


def test_an_fmu_whose_step_fails_is_named_with_the_time(boiler, tmp_path):
    table = tmp_path / "ties.toml"
    table.write_text('start = "10h"\nparameters.fails_at = 46800\ninputs.lit = 1')
    with pytest.raises(RunError, match=r"'Model.fmu' for plant failed at 2026-01-12 03:00"):
        agm_twin.run(write_scenario(tmp_path), fmus={"plant": boiler}, mappings={"plant": table})


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (
            'inputs.spair = "outdoor_c"',
            "'spair' is not an input of the model. Did you mean 'spare'",
        ),
        ('outputs.heat_kw = { from = "heat_kw", unit = "K" }', "'K' is not a unit of heat_kw"),
        ("parameters.fail_at = 1", "no parameter 'fail_at'. Did you mean 'fails_at'"),
        ("version = 2", "from a newer agm-twin"),
    ],
)
def test_a_wrong_table_is_bad_input(boiler, tmp_path, table, cause):
    (tmp_path / "ties.toml").write_text(table)
    with pytest.raises(InputError, match=cause):
        agm_twin.run(
            write_scenario(tmp_path),
            fmus={"plant": boiler},
            mappings={"plant": tmp_path / "ties.toml"},
        )


def test_a_file_that_is_no_fmu_is_bad_input(tmp_path):
    path = write_scenario(tmp_path)
    with pytest.raises(
        InputError, match=r"nodes\.csv: could not start: it cannot be read as an FMU"
    ):
        agm_twin.run(path, fmus={"a": tmp_path / "nodes.csv"})
