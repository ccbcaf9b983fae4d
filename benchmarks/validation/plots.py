"""The figures of the validation page."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from benchmarks.validation.closed_forms import FRONT_ROWS, FRONT_STEP_S, MASS_KG, cooled

OURS, OTHER, THIRD, REFERENCE, FAINT = "#0072b2", "#d55e00", "#009e73", "#222222", "#aaaaaa"
plt.switch_backend("agg")
plt.rcParams.update(
    {
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "axes.xmargin": 0.01,
        "figure.constrained_layout.use": True,
        "font.size": 9,
        "legend.frameon": False,
        "lines.linewidth": 1.2,
    }
)


def _save(figure: plt.Figure, file: Path) -> None:
    lines, names = figure.axes[0].get_legend_handles_labels()
    if lines:
        figure.legend(lines, names, loc="outside upper left", ncols=len(lines))
    figure.savefig(file, dpi=110, metadata={"Software": None})
    plt.close(figure)


def front(exact_c: np.ndarray, paper_c: np.ndarray, peer_c: np.ndarray, file: Path) -> None:
    figure, axes = plt.subplots(figsize=(8.5, 3.2))
    end_min, arrival_min = np.arange(1, FRONT_ROWS + 1) * FRONT_STEP_S / 60, MASS_KG / 2 / 60
    middle_min = end_min - FRONT_STEP_S / 120
    minutes = [0, arrival_min, arrival_min, end_min[-1]]
    true_c = cooled(np.array([60, 60, 80, 80]), MASS_KG / 2)
    axes.plot(minutes, true_c, color=REFERENCE, label="closed form")
    axes.plot(middle_min, exact_c, "o", color=OURS, label="agm-twin", markersize=5, zorder=3)
    axes.plot(middle_min, paper_c, ".-", color=THIRD, label="agm-twin, --method paper")
    axes.plot(end_min, peer_c, ".-", color=OTHER, label="pandapipes")
    axes.set(xlabel="Minutes after the step", ylabel="Outlet (°C)")
    _save(figure, file)


def liege(runs: dict[str, pd.DataFrame], file: Path) -> None:
    figure, panels = plt.subplots(1, len(runs), figsize=(8.5, 3.2), squeeze=False)
    for axes, (name, run) in zip(panels[0], runs.items(), strict=True):
        axes.plot(run["inlet"], color=FAINT, label="inlet")
        axes.plot(run["no wall"], color=OTHER, label="outlet without the wall", linewidth=0.8)
        axes.plot(run["measured"], color=REFERENCE, label="outlet, measured", linewidth=2.2)
        axes.plot(run["simulated"], color="#56b4e9", label="outlet, simulated")
        axes.set(title=f"Run {name}", xlabel="Minutes")
    panels[0, 0].set(ylabel="°C")
    _save(figure, file)


def pongau(houses: dict[str, pd.DataFrame], file: Path) -> None:
    figure, panels = plt.subplots(len(houses), figsize=(8.5, 5.5), sharex=True)
    for axes, (name, house) in zip(panels, houses.items(), strict=True):
        axes.plot(house["measured"], color=REFERENCE, label="measured")
        axes.plot(house["simulated"], color=OURS, label="simulated")
        shade = {"color": FAINT, "alpha": 0.3, "linewidth": 0, "label": "no flow"}
        across = axes.get_xaxis_transform()
        axes.fill_between(house.index, 0, 1, where=~house["drawing"], transform=across, **shade)
        axes.set(title=f"Supply at {name}", ylabel="°C")
    panels[-1].set(xlabel="Hours")
    _save(figure, file)


def destest_steady(results: pd.DataFrame, file: Path) -> None:
    names = results.columns[[2, 3, 4, 5]]
    figure, panels = plt.subplots(1, len(names), figsize=(8.5, 2.3), sharey=True)
    for axes, name in zip(panels, names, strict=True):
        axes.axvline(results[name].iloc[0], color=OURS, linewidth=0.6)
        axes.scatter(results[name], results.index, c=[OURS] + [REFERENCE] * (len(results) - 1))
        axes.set(xlabel=name, xmargin=0.1, ymargin=0.1)
    panels[0].invert_yaxis()
    _save(figure, file)


def destest_week(published: pd.DataFrame, ours: pd.DataFrame, file: Path) -> None:
    titles = {
        "supply_c": ("Supply at house 1", "°C"),
        "return_c": ("Return at the plant", "°C"),
        "loss_w": ("Loss of all pipes", "W"),
    }
    figure, panels = plt.subplots(len(titles), figsize=(8.5, 5.5), sharex=True)
    for axes, (name, (title, unit)) in zip(panels, titles.items(), strict=True):
        axes.plot(published.index / 86_400, published[name], color=REFERENCE, label="Modelica")
        axes.plot(ours.index / 86_400, ours[name], color=OURS, label="agm-twin, with walls")
        axes.set(title=title, ylabel=unit)
    panels[-1].set(xlabel="Days")
    _save(figure, file)


def meshes(flows: dict[str, pd.DataFrame], file: Path) -> None:
    figure, panels = plt.subplots(1, len(flows), figsize=(8.5, 3), sharey=True)
    for axes, (name, flow) in zip(panels, flows.items(), strict=True):
        for turbulent, color, label in ((True, OURS, "Re from 4,000"), (False, OTHER, "below")):
            part = flow[flow["turbulent"] == turbulent]
            apart = 100 * (part["ours"] / part["peer"] - 1).abs()
            axes.loglog(part["peer"].abs(), apart.clip(lower=1e-6), ".", color=color, label=label)
        axes.axhline(1, color=FAINT, linewidth=0.8)
        axes.set(title=name, xlabel="Flow in a pipe (kg/s)", xmargin=0.05)
        axes.xaxis.set_minor_formatter(plt.NullFormatter())
    panels[0].set(ylabel="Apart from pandapipes (%)")
    _save(figure, file)
