"""The estimator's speed against a plain Algorithm 2: python -m benchmarks.estimator

Both get the same readings. The baseline finds each delay's range within 18 hours by the relaxed
fit, as the paper proposes (S0), enumerates five candidates a source (S1), and fits the return
mapping (S2). The second ratio leaves S0 out, as if the baseline had been told every delay to
within two rows. agm-twin's time always includes that search, screening and intervals.

Times are CPU seconds. Errors are those of the loads' supply on held-out rows, predicted from exact
inputs, so that no sensor noise hides a difference.
"""

import argparse
import time
from functools import partial

import numpy as np

from agm_twin.agm.estimation.estimate import estimate
from agm_twin.metering.readings import Readings
from benchmarks import plain_estimator as plain
from benchmarks.case_one import by_the_equations, spoiled, wandering

LOADS, ROWS, HELD_OUT_ROWS, LAGS, ORDER = 112, 2000, 500, 28, 4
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


def timed(job):
    start = time.process_time()
    return job(), time.process_time() - start


def plain_fit(measured, exact, sample, meanwhile):
    """The baseline's predictions for the first `sample` loads, and its seconds for S0, S1 and S2.

    The first two are scaled up to all loads, and the last is left out unless all were fitted.
    `meanwhile` is called now and then, so that both sides meet the same state of the machine.
    """
    count, loads = len(measured.sources), len(measured.loads)
    inputs = measured.supply_c[:, :count], measured.ambient_c
    seconds, firsts, predictions = np.zeros(3), [], []
    for load, load_c in enumerate(measured.supply_c[:, count : count + sample].T):
        if load % max(sample // 7, 1) == 0:
            meanwhile()
        around, range_s = timed(partial(plain.relaxed_delays, *inputs, load_c, SEARCHED, ORDER))
        found, search_s = timed(partial(plain.enumerate_delays, *inputs, load_c, around, ORDER))
        seconds[:2] += np.array([range_s, search_s]) * loads / sample
        source_c = exact.supply_c[:, :count]
        design = plain.design_matrix(source_c, exact.ambient_c, found[0], ORDER, ROWS)
        firsts.append(found[0])
        predictions.append(design @ found[1])
    if sample == loads:
        inputs, history = (measured.return_c[:, count:], measured.ambient_c), np.max(firsts) + ORDER
        for output_c, starts in zip(measured.return_c.T[:count], np.transpose(firsts), strict=True):
            job = partial(plain.fit_windows, *inputs, output_c, starts, ORDER, history)
            seconds[2] += timed(job)[1]
    return np.column_stack(predictions), seconds


def case(sources, loads, outliers=0.0):
    rng = np.random.default_rng(0)
    exact = made_up_town(rng, sources, loads)
    return spoiled(exact, rng, 0.01, outliers, inputs_too=False)[:ROWS], exact


def measure(sources, outliers, sample):
    """A row of the table. The baseline fits `sample` of the loads."""
    measured, exact = case(sources, LOADS, outliers)
    ours_c, runs_s = estimate(measured).predict(exact)[0][ROWS:, :sample], []

    def time_ours():
        runs_s.append(timed(partial(estimate, measured))[1])

    plain_c, seconds = plain_fit(measured, exact, sample, time_ours)
    truth_c, ours_s = exact.supply_c[ROWS:, sources : sources + sample], np.mean(runs_s)
    ours_k, plain_k = (np.sqrt(np.mean((found_c - truth_c) ** 2)) for found_c in (ours_c, plain_c))
    scaled = f" (from {sample} loads)" if sample < LOADS else ""
    return (
        f"| {sources} | {outliers:.0%} | {ours_s:.2f} s | {seconds.sum():.1f} s{scaled} | "
        f"{seconds.sum() / ours_s:.0f} | {seconds[1:].sum() / ours_s:.0f} | "
        f"{ours_k:.4f} K | {plain_k:.4f} K |"
    )


def tenfold():
    """How many times as long ten times the loads take."""
    jobs = [partial(estimate, case(2, loads)[0]) for loads in (LOADS, 10 * LOADS)]
    return np.median([timed(jobs[1])[1] / timed(jobs[0])[1] for _ in range(5)])


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    print("| Sources | Outliers | agm-twin | Plain | Ratio | Without S0 | Error | Plain's error |")
    print("|---|---|---|---|---|---|---|---|")
    for row in [(2, 0.0, LOADS), (2, 0.1, LOADS), (4, 0.0, 16)]:
        print(measure(*row), flush=True)
    print(f"\nTen times the loads took {tenfold():.1f} times as long.")


if __name__ == "__main__":
    main()
