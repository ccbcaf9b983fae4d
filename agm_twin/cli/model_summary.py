"""What `derive` and `fit` print of a model."""

import math

import pandas as pd

from agm_twin.agm.estimation.evidence import CONSTANT, TOO_CALM
from agm_twin.agm.model import AggregateModel
from agm_twin.cli.terminal import print_table
from agm_twin.report import words

_MOST_LINES = 20
_FORMS = {"paper": "The paper's form", "flow": "The flow-aware form"}


def print_model(model: AggregateModel, scores: pd.DataFrame | None = None) -> None:
    """Each path's delay and loss. With `scores`, also their 90 % intervals and the errors."""
    fitted, paths = scores is not None, model.summary()
    sizes = [words.count(len(model.sources), "source"), words.count(len(model.loads), "load")]
    print(f"{_FORMS[model.form]}: {', '.join(sizes)}, rows of {model.step_s:g} s")
    minor = (paths["share"] < 0.005) & (paths.groupby("load")["share"].transform("max") > 0)
    paths = paths[~minor].sort_values("identified", kind="stable")
    unit, unit_s = ("min", 60) if model.step_s >= 60 else ("s", 1)
    lines = [
        [
            path.load,
            path.source,
            f"{path.share:.0%}",
            _within(path.delay_s, path.delay_low_s, path.delay_high_s, 1 / unit_s, fitted),
            _within(path.loss_share, path.loss_low, path.loss_high, 100, fitted),
            path.note if path.identified or not fitted else f"not identified: {path.note}",
        ]
        for path in paths.head(_MOST_LINES).itertuples()
    ]
    print_table(lines, ["Load", "Source", "Share", f"Delay ({unit})", "Loss (%)", ""])
    _print_rest(len(paths), "path")
    if paths["note"].isin([CONSTANT, TOO_CALM]).any():
        print(
            "A quick change of 2 K or more at the source, and the hours after, would show a delay."
        )
    if scores is not None and len(scores):
        worst = scores.sort_values("rmse_k", ascending=False, kind="stable").head(_MOST_LINES)
        print("Errors on these rows:")
        lines = [
            [s.sensor, f"{s.rmse_k:.3f}", f"{s.mape_percent:.2f}", _number(s.r2, 3), f"{s.rows:,}"]
            for s in worst.itertuples()
        ]
        print_table(lines, ["Sensor", "RMSE (K)", "MAPE (%)", "R²", "Rows"])
        _print_rest(len(scores), "sensor")


def print_flags(flags: pd.DataFrame) -> None:
    if flags.empty:
        return
    rows = flags.pivot_table("rows", "sensor", "kind", aggfunc="sum", fill_value=0)
    rows = rows.loc[rows.sum(axis=1).sort_values(ascending=False, kind="stable").index]
    print("Rows left out:")
    lines = [
        [sensor, *(f"{count:,}" for count in counts)]
        for sensor, *counts in rows.head(_MOST_LINES).itertuples()
    ]
    print_table(lines, ["Sensor", *(str(kind).capitalize() for kind in rows.columns)])
    _print_rest(len(rows), "sensor")


def _within(value: float, low: float, high: float, factor: float, interval: bool) -> str:
    text = _number(value * factor, 1)
    if interval and math.isfinite(low + high):
        return f"{text} ({low * factor:.1f} to {high * factor:.1f})"
    return text


def _number(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if math.isfinite(value) else "-"


def _print_rest(total: int, noun: str) -> None:
    if total > _MOST_LINES:
        print(f"  and {words.count(total - _MOST_LINES, f'more {noun}')}")
