"""The estimator's speed against a plain Algorithm 2: python -m benchmarks.estimator

The baseline is told each true delay to within five candidates, as in the paper's own count, and
fits the supply mapping alone. agm-twin searches 18 hours, and also screens the readings, fits the
return mapping and works out the intervals. Times are CPU seconds, after compilation.
"""

import argparse
import time

import numpy as np

from agm_twin.agm.estimate import estimate
from agm_twin.agm.readings import Readings
from benchmarks.case_one import by_the_equations, spoiled, wandering
from benchmarks.plain_estimator import algorithm_2

ROWS, HELD_OUT_ROWS, LAGS, ORDER = 2000, 500, 28, 4


def made_up_town(rng, sources, loads):
    """Exact readings at 15 minutes, with delays of up to six hours, and each path's first lag."""
    first = rng.integers(0, LAGS - ORDER, (loads, sources))
    share, ambient = rng.dirichlet([2] * sources, loads), rng.uniform(0.02, 0.15, loads)
    shape = rng.dirichlet([1, 4, 4, 1], (loads, sources))
    taps = np.zeros((loads, sources, LAGS))
    weights = shape * (share * (1 - ambient[:, None]))[..., None]
    np.put_along_axis(taps, first[..., None] + np.arange(ORDER), weights, axis=2)
    flow_kg_s = rng.uniform(0.5, 2, loads)
    back = (taps * flow_kg_s[:, None, None]).transpose(1, 0, 2) / (flow_kg_s @ share)[:, None, None]
    rows = LAGS + ROWS + HELD_OUT_ROWS
    source_c, return_c = (
        wandering(rng, rows, sources, 80, 5, 0.9),
        wandering(rng, rows, loads, 45, 3, 0.9),
    )
    ambient_c = wandering(rng, rows, 1, 8, 1, 0.999)[:, 0]
    load_c = by_the_equations(taps, ambient, source_c, ambient_c)
    back_c = by_the_equations(back, 1 - back.sum(axis=(1, 2)), return_c, ambient_c)
    supply_c, return_c = np.hstack([source_c, load_c]), np.hstack([back_c, return_c])
    unknown = np.full_like(supply_c, np.nan)
    names = tuple(f"S{k}" for k in range(sources)), tuple(f"L{v}" for v in range(loads))
    return Readings(*names, 900.0, supply_c, return_c, unknown, unknown, ambient_c)[LAGS:], first


def timed(job, repeats=1):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = job()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def plain_predictions(measured, first, loads):
    count, predictions = len(measured.sources), []
    source_c, ambient_c = measured.supply_c[:, :count], measured.ambient_c
    for load in range(loads):
        delays = [range(max(lag - 2, 0), max(lag - 2, 0) + 5) for lag in first[load]]
        load_c = measured.supply_c[:ROWS, count + load]
        taps, ambient = algorithm_2(source_c[:ROWS], ambient_c[:ROWS], load_c, delays, ORDER)
        predictions.append(by_the_equations(taps[None], [ambient], source_c, ambient_c))
    return np.hstack(predictions)


def measure(sources, loads, outliers, plain_loads):
    """A row of the table. The baseline fits `plain_loads` loads, and its time is scaled up."""
    rng = np.random.default_rng(0)
    exact, first = made_up_town(rng, sources, loads)
    measured = spoiled(exact, rng, 0.01, outliers, inputs_too=False)
    model, ours_s = timed(lambda: estimate(measured[:ROWS], form="paper"), repeats=3)

    def error_k(predicted_c):
        shared = plain_loads or loads
        truth_c = exact.supply_c[ROWS:, sources : sources + shared]
        return np.sqrt(np.mean((predicted_c[ROWS:, :shared] - truth_c) ** 2))

    ours_k = error_k(model.predict(measured)[0])
    row = f"| {sources} | {loads:,} | {outliers:.0%} | {ours_s:.3f} s | {ours_k:.4f} K |"
    if not plain_loads:
        return row + " | | |", ours_s
    plain_c, plain_s = timed(lambda: plain_predictions(measured, first, plain_loads))
    plain_s *= loads / plain_loads
    sampled = f" (from {plain_loads} loads)" if plain_loads < loads else ""
    plain = f" {plain_s:.1f} s{sampled} | {error_k(plain_c):.4f} K | {plain_s / ours_s:,.0f} |"
    return row + plain, ours_s


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    measure(2, 2, 0.0, 1)
    print("| Sources | Loads | Outliers | agm-twin | Held-out error | Plain | Its error | Ratio |")
    print("|---|---|---|---|---|---|---|---|")
    seconds = []
    for case in [(2, 112, 0.0, 112), (2, 112, 0.1, 112), (4, 112, 0.0, 4), (2, 1120, 0.0, 0)]:
        row, ours_s = measure(*case)
        print(row, flush=True)
        seconds.append(ours_s)
    print(f"\nTen times the loads took {seconds[-1] / seconds[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
