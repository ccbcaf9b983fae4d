"""MATPOWER case files (format version 2) as DC grids, by MATPOWER's own line model."""

from pathlib import Path

import numpy as np
from pydantic import ValidationError

from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, bad_input
from agm_twin.io.formats.files import read_figures
from agm_twin.io.formats.matlab_text import Row, read_fields
from agm_twin.scheduling.dc_grid import DcGrid
from agm_twin.scheduling.settings import Generator

# The columns that are read, counted from 0, and how many each table must have.
_COLUMNS = {
    "baseMVA": {"baseMVA": 0},
    "bus": {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "GS": 4},
    "gen": {"GEN_BUS": 0, "GEN_STATUS": 7, "PMAX": 8, "PMIN": 9},
    "branch": {"F_BUS": 0, "T_BUS": 1, "BR_X": 3, "TAP": 8, "SHIFT": 9, "BR_STATUS": 10},
    "gencost": {"MODEL": 0, "NCOST": 3},
    "dcline": {"BR_STATUS": 2},
}
_RATE_A, _ANGMIN, _RAMP_30 = 5, 11, 18
_SLACK, _ISOLATED = 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2


def read_matpower(path: Path | str) -> DcGrid:
    """Buses keep their numbers. Generators and branches are named by their row: gen1, line1."""
    problems = Problems(path)
    tables = read_fields(read_figures(Path(path)), _COLUMNS, problems)
    if not tables and not problems:
        raise bad_input(path, "", "is not a MATPOWER case of version 2: it has no mpc.bus")
    problems.raise_if_any()
    _check_tables(tables, problems)
    problems.raise_if_any()

    buses = _buses(tables["bus"], problems)
    live = [number for number, row in buses.items() if row.values[1] != _ISOLATED]
    if not live:
        raise bad_input(path, "bus", "has no bus in service")
    node = {number: index for index, number in enumerate(live)}
    generators, curves = _generators(tables, buses, problems)
    branches = {
        f"line{number}": row
        for number, row in enumerate(tables["branch"], 1)
        if _connected(row, row.values[:2], buses, problems) and row.values[10] > 0
    }
    base_mva = tables["baseMVA"][0].values[0]
    model = np.reshape([_line(row, base_mva, problems) for row in branches.values()], (-1, 4))
    problems.raise_if_any()
    ends = [[node[end] for end in row.values[:2]] for row in branches.values()]
    slack = next((number for number in live if buses[number].values[1] == _SLACK), live[0])
    idle = len(buses) - len(live)
    return DcGrid(
        {f"{number:.0f}": index for number, index in node.items()},
        f"{slack:.0f}",
        np.array([buses[number].values[2] for number in live]),
        np.zeros(len(live)),
        np.array([buses[number].values[4] for number in live]),
        tuple(branches),
        np.array(ends, dtype=np.int64).reshape(-1, 2).T,
        mw_per_rad=model[:, 0],
        shift_rad=model[:, 1],
        lowest_mw=model[:, 2],
        highest_mw=model[:, 3],
        generators=tuple(generators),
        cost_curves=curves,
        notes=(f"Isolated buses were left out, with their loads: {idle}.",) if idle else (),
    )


def _check_tables(tables: dict[str, list[Row]], problems: Problems) -> None:
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in tables:
            problems.add(f"mpc.{name}", "is missing")
    for name, rows in tables.items():
        needed = max(_COLUMNS[name].values()) + 1
        # Cost rows of different models are often left unpadded.
        usual = needed if name == "gencost" or not rows else len(rows[0].values)
        for row in rows:
            place, count = row.place, len(row.values)
            if count < needed or (count != usual and name != "gencost"):
                problems.add(place, f"has {count} values, but {name} needs {max(needed, usual)}")
                continue
            for column, index in _COLUMNS[name].items():
                if not abs(row.values[index]) < 1e15:
                    problems.add(place, f"{column} is {row.values[index]}, but must be finite")
            if name == "dcline" and row.values[2]:
                problems.add(place, "DC lines are not modelled; give each end a generator instead")
    if "baseMVA" in tables and not (tables["baseMVA"] and tables["baseMVA"][0].values[0] > 0):
        problems.add("mpc.baseMVA", "must be above 0")
    generators, costs = (len(tables.get(name, [])) for name in ("gen", "gencost"))
    if costs not in (generators, 2 * generators):
        problems.add(
            "mpc.gencost", f"has {costs} rows, but needs one for each of {generators} generators"
        )


def _buses(rows: list[Row], problems: Problems) -> dict[float, Row]:
    buses: dict[float, Row] = {}
    for row in rows:
        number = row.values[0]
        if not number.is_integer():
            problems.add(row.place, f"bus number {number:g} is not a whole number")
        elif (first := buses.setdefault(number, row)) is not row:
            problems.add(row.place, f"bus {number:.0f} is also on {first.place}")
    return buses


def _connected(row: Row, numbers: list[float], buses: dict[float, Row], problems: Problems) -> bool:
    for number in numbers:
        if number not in buses:
            problems.add(row.place, f"names bus {number:.15g}, which is not in mpc.bus")
    return all(number in buses and buses[number].values[1] != _ISOLATED for number in numbers)


def _line(row: Row, base_mva: float, problems: Problems) -> tuple[float, float, float, float]:
    """MW per radian, the shift in radians, and the least and most flow in MW."""
    values = row.values
    reactance_pu, shift_rad = values[3] * (values[8] or 1), np.radians(values[9])
    if abs(reactance_pu) < 1e-12 or not values[_RATE_A] >= 0:
        problems.add(row.place, "needs a BR_X other than 0, and a RATE_A of 0 or more")
        return 0, 0, 0, 0
    mw_per_rad, rate_mw = base_mva / reactance_pu, values[_RATE_A] or np.inf
    low, high = (*values[_ANGMIN : _ANGMIN + 2], 0, 0)[:2]
    unlimited = low == high == 0
    angles_rad = np.radians(
        [
            low if low > -360 and not unlimited else -np.inf,
            high if high < 360 and not unlimited else np.inf,
        ]
    )
    low_mw, high_mw = sorted(mw_per_rad * (angles_rad - shift_rad))
    return mw_per_rad, shift_rad, max(low_mw, -rate_mw), min(high_mw, rate_mw)


def _generators(
    tables: dict[str, list[Row]], buses: dict[float, Row], problems: Problems
) -> tuple[list[Generator], dict[str, Array]]:
    generators, curves = [], {}
    pairs = zip(tables["gen"], tables.get("gencost", []), strict=False)
    for number, (row, cost) in enumerate(pairs, 1):
        if not _connected(row, row.values[:1], buses, problems) or row.values[7] <= 0:
            continue
        name, (square, slope, constant), curve = f"gen{number}", *_cost(cost, problems)
        if curve is not None:
            curves[name] = curve
        ramp_mw_h = 2 * row.values[_RAMP_30] if len(row.values) > _RAMP_30 else 0
        try:
            generators.append(
                Generator(
                    id=name,
                    bus=f"{row.values[0]:.0f}",
                    min_mw=row.values[9],
                    max_mw=row.values[8],
                    cost_eur_mw2_h=square,
                    cost_eur_mwh=slope,
                    cost_eur_h=constant,
                    ramp_mw_h=ramp_mw_h if 0 < ramp_mw_h < 1e6 else None,
                )
            )
        except ValidationError:
            cause = f"needs PMIN <= PMAX, and these and its costs ({cost.place}) within ±1e6"
            problems.add(row.place, cause)
    return generators, curves


def _cost(row: Row, problems: Problems) -> tuple[list[float], Array | None]:
    """The coefficients of a parabola, and the points of a piecewise linear curve."""
    model, count, place = row.values[0], int(row.values[3]), row.place
    needed = 2 * count if model == _PIECEWISE else count
    values = row.values[4 : 4 + needed]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        problems.add(place, f"cost model {model:g} is neither 1 (piecewise) nor 2 (polynomial)")
    elif len(values) != needed or not np.isfinite(values).all():
        problems.add(place, f"NCOST is {count}, but the row does not hold that many finite terms")
    elif model == _POLYNOMIAL:
        *higher, square, slope, constant = 0.0, 0.0, 0.0, *values
        if not any(higher) and square >= 0:
            return [square, slope, constant], None
        problems.add(place, "a cost must be convex and at most quadratic")
    else:
        points = np.reshape(values, (-1, 2))
        run_mw, rise_eur_h = np.diff(points, axis=0).T
        # Rounded points on one straight line may bend a little the wrong way.
        if count > 1 and (run_mw > 0).all() and (np.diff(rise_eur_h / run_mw) > -1e-3).all():
            return [0.0, 0.0, 0.0], points
        problems.add(place, "a piecewise cost needs two or more points, rising in MW and convex")
    return [0.0, 0.0, 0.0], None
