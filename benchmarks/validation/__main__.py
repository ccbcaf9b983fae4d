"""Write docs/validation.md and its plots: `python -m benchmarks.validation DATA`."""

import argparse
import os
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from string import Template

import numpy as np

from benchmarks.validation import closed_forms, destest, measured, peer, plots
from benchmarks.validation.measured import rmse

HERE = Path(__file__).parent
DOCS = HERE.parents[1] / "docs"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---|" + "--:|" * (len(header) - 1), *lines[1:]])


def _image(name: str) -> Path:
    return DOCS / "images" / f"validation-{name}.png"


def _closed_forms() -> dict[str, str]:
    rows = [(name, f"{exact:.6f}", f"{got:.6f}") for name, exact, got in closed_forms.comparison()]
    ours_c, paper_c = closed_forms.front(100), closed_forms.front(100, "paper")
    peer_c, exact_c = peer.front(100), closed_forms.exact_front()
    plots.front(ours_c, paper_c, peer_c, _image("front"))
    at_end_c = np.where(exact_c > exact_c[0], exact_c[-1], exact_c[0])
    misses = {
        "agm-twin": ours_c - exact_c,
        "agm-twin, `--method paper`": paper_c - exact_c,
        "pandapipes": peer_c - at_end_c,
    }
    worst = [(name, f"{np.abs(miss_k).max():.3f}") for name, miss_k in misses.items()]
    return {
        "closed_forms": _table(["Case", "Closed form", "agm-twin"], rows),
        "front": _table(["Front through 100 pieces", "Largest error, K"], worst),
    }


def _measured(data: Path) -> dict[str, str]:
    runs, houses = measured.liege(data), measured.pongau(data)
    plots.liege(runs, _image("liege"))
    plots.pongau(houses, _image("pongau"))
    liege = [
        (name, *(f"{rmse(run[kind] - run['measured']):.2f}" for kind in ("simulated", "no wall")))
        for name, run in runs.items()
    ]
    pongau = []
    for name, house in houses.items():
        error_k = house["simulated"] - house["measured"]
        pongau.append((name, f"{rmse(error_k):.2f}", f"{error_k.mean():+.2f}"))
    return {
        "liege": _table(["Run", "RMSE, K", "Without the wall, K"], liege),
        "pongau": _table(["House", "RMSE, K", "Mean error, K"], pongau),
    }


def _destest(data: Path) -> dict[str, str]:
    steady, published = destest.steady(data), destest.published_week(data)
    plots.destest_steady(steady, _image("destest-steady"))
    rows = [(name, *(f"{value:.2f}" for value in row)) for name, row in steady.iterrows()]
    week = [("Modelica Buildings", f"{destest.loss_kwh(published):.0f}", "", "")]
    for name, walls in (("agm-twin, no walls", False), ("agm-twin, with walls", True)):
        ours = destest.week(data, walls=walls)
        errors = destest.week_errors(ours, published)
        apart = (
            f"{rmse(errors[side][errors['drawing']]):.2f} ({rmse(errors[side]):.1f})"
            for side in ("supply_c", "return_c")
        )
        week.append((name, f"{destest.loss_kwh(ours):.0f}", *apart))
    plots.destest_week(published, ours, _image("destest-week"))
    header = ["Simulator", "Loss, kWh", "Supply at house 1, K apart", "Return at plant, K apart"]
    return {
        "destest_steady": _table(["Simulator", *steady.columns], rows),
        "destest_week": _table(header, week),
    }


def _meshes() -> dict[str, str]:
    flows, rows = {}, []
    for name, (network, load_kg_s) in peer.meshes().items():
        flow, pressure = peer.steady(network, load_kg_s)
        flows[name] = flow
        apart, turbulent = 100 * (flow["ours"] / flow["peer"] - 1).abs(), flow["turbulent"]
        slow = f"{apart[~turbulent].max():.1f} ({(~turbulent).sum()} pipes)"
        pipes = len(network.pipe_ids)
        rows.append(
            (
                name,
                f"{pipes:,}",
                f"{pipes - len(network.node_ids) + 1}",
                f"{apart[turbulent].max():.3f}",
                "" if turbulent.all() else slow,
                f"{(pressure['ours'] - pressure['peer']).abs().max():.2f}",
            )
        )
    plots.meshes(flows, _image("meshes"))
    header = ["Network", "Pipes", "Loops", "Flow, %", "Flow below Re 4,000, %", "Pressure, kPa"]
    return {"meshes": _table(header, rows)}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.validation")
    parser.add_argument("data", nargs="?", type=Path, default=os.environ.get("AGM_TWIN_DATA"))
    data = parser.parse_args().data
    if not data or not all((data / name).is_dir() for name in ("liege", "pongau", "destest")):
        parser.error("give the folder that holds liege/, pongau/ and destest/")
    (DOCS / "images").mkdir(exist_ok=True)
    parts = _closed_forms() | _measured(data) | _destest(data) | _meshes()
    page = Template((HERE / "page.md.in").read_text(encoding="utf-8"))
    text = page.substitute(parts, pandapipes=version("pandapipes"))
    (DOCS / "validation.md").write_text(text, encoding="utf-8")
    print(f"Wrote {DOCS / 'validation.md'}")


if __name__ == "__main__":
    main()
