"""The estimator's speed against a plain Algorithm 2: python -m benchmarks.estimator

Both get the same readings and search the same 18 hours. The baseline finds each delay's range by
the relaxed fit, as the paper proposes, enumerates five candidates a source (S1), and then fits
the return mapping (S2). The last ratio is against S1 alone, as if the delays had been known to
within two rows. agm-twin's time always includes screening and intervals. Times are CPU seconds.
"""

import argparse
import time
from functools import partial

import numpy as np

from agm_twin.agm.estimate import estimate
from agm_twin.agm.readings import Readings
from benchmarks import plain_estimator as plain
from benchmarks.case_one import by_the_equations, spoiled, wandering

ROWS, HELD_OUT_ROWS, LAGS, ORDER = 2000, 500, 28, 4
SEARCHED = 72  # rows in 18 hours


def made_up_town(rng, sources, loads):
    """Exact readings at 15 minutes, with delays of up to six hours."""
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
    return Readings(*names, 900.0, supply_c, return_c, unknown, unknown, ambient_c)[LAGS:]


def timed(job, repeats=1):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = job()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def plain_fit(measured, sample):
    """The baseline's predictions for the first `sample` loads, and its seconds for S0, S1 and S2.

    The first two are scaled up to all loads, and the last is left out unless all were fitted.
    """
    count, loads, rows = len(measured.sources), len(measured.loads), measured[:ROWS]
    inputs = rows.supply_c[:, :count], rows.ambient_c
    seconds, firsts, predictions = np.zeros(3), [], []
    for load_c in rows.supply_c[:, count : count + sample].T:
        around, range_s = timed(partial(plain.relaxed_delays, *inputs, load_c, SEARCHED, ORDER))
        found, search_s = timed(partial(plain.enumerate_delays, *inputs, load_c, around, ORDER))
        seconds[:2] += np.array([range_s, search_s]) * loads / sample
        source_c = measured.supply_c[:, :count]
        design = plain.design_matrix(source_c, measured.ambient_c, found[0], ORDER, ROWS)
        firsts.append(found[0])
        predictions.append(design @ found[1])
    if sample == loads:
        inputs, history = (rows.return_c[:, count:], rows.ambient_c), np.max(firsts) + ORDER
        for output_c, starts in zip(rows.return_c.T[:count], np.transpose(firsts), strict=True):
            job = partial(plain.fit_windows, *inputs, output_c, starts, ORDER, history)
            seconds[2] += timed(job)[1]
    return np.column_stack(predictions), seconds


def measure(sources, loads, outliers, sample):
    """A row of the table, and agm-twin's seconds. The baseline fits `sample` loads."""
    rng = np.random.default_rng(0)
    exact = made_up_town(rng, sources, loads)
    measured = spoiled(exact, rng, 0.01, outliers, inputs_too=False)
    model, ours_s = timed(partial(estimate, measured[:ROWS]), repeats=5)
    truth_c = exact.supply_c[ROWS:, sources:][:, : sample or loads]

    def error_k(predicted_c):
        return np.sqrt(np.mean((predicted_c[:, : sample or loads] - truth_c) ** 2))

    ours_k = error_k(model.predict(measured)[0][ROWS:])
    row = f"| {sources} | {loads:,} | {outliers:.0%} | {ours_s:.2f} s | {ours_k:.4f} K |"
    if not sample:
        return row + " | | | |", ours_s
    plain_c, seconds = plain_fit(measured, sample)
    row += f" {seconds.sum():.1f} s{f' (from {sample} loads)' if sample < loads else ''} |"
    row += f" {error_k(plain_c):.4f} K | {seconds.sum() / ours_s:.0f} | {seconds[1] / ours_s:.0f} |"
    return row, ours_s


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    measure(2, 2, 0.0, 1)
    print(
        "| Sources | Loads | Outliers | agm-twin | Error | Plain | Its error | Ratio | S1 alone |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    seconds = []
    for case in [(2, 112, 0.0, 112), (2, 112, 0.1, 112), (4, 112, 0.0, 4), (2, 1120, 0.0, 0)]:
        row, ours_s = measure(*case)
        print(row, flush=True)
        seconds.append(ours_s)
    print(f"\nTen times the loads took {seconds[-1] / seconds[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
