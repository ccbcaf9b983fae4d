"""Tests 1 to 6 of the paper's Table I, over many seeds: python -m benchmarks.paper_tests

Source of the coefficients and of the paper's figures: Lu et al., "Aggregate Model of District
Heating Network for Integrated Energy Dispatch", Tables II and III. The estimator runs as the
paper states it, without screening or sensor offsets, except in the rows marked "defaults".
"""

import argparse
from typing import NamedTuple

import numpy as np

from agm_twin import fit, predict
from agm_twin.agm.metrics import score
from benchmarks import case_one
from benchmarks.case_one import SOURCES, TRAINING_ROWS, TRUTH, as_series, exact_readings, spoiled

AS_PRINTED = {"screen": False, "offset": False}
N6, N2 = 1, 1  # among the loads, and among the sources


class Test(NamedTuple):
    noise: float
    outliers: float
    options: dict
    inputs_too: bool = False


TESTS = {
    "1": Test(0, 0, AS_PRINTED),
    "2": Test(0.01, 0, AS_PRINTED),
    "3": Test(0.01, 0.1, AS_PRINTED),
    "4": Test(0.01, 0.2, AS_PRINTED),
    "5": Test(0.01, 0.1, AS_PRINTED | {"normalise": False}),
    "6": Test(0.01, 0.1, AS_PRINTED | {"sparse": False, "max_delay": "2h"}),
    "4, LSE": Test(0.01, 0.2, AS_PRINTED | {"estimator": "lse"}),
    "4, defaults": Test(0.01, 0.2, {}),
    "3, every sensor": Test(0.01, 0.1, AS_PRINTED, inputs_too=True),
    "4, every sensor": Test(0.01, 0.2, AS_PRINTED, inputs_too=True),
    "4, every sensor, defaults": Test(0.01, 0.2, {}, inputs_too=True),
}
# Read from Tables II and III: the largest error of a tap, and the ambient share, of N6 and of N2.
PAPER = {
    "1": ("0", "0.17", "0", "0.11"),
    "2": ("0.010", "0.17", "0.020", "0.11"),
    "3": ("0.015", "0.17", "0.057", "0.11"),
    "4": ("0.026", "0.17", "0.025", "0.11"),
    "5": ("0.015", "0.094", "0.057", "0.022"),
    "6": ("0.010", "0.17", "0.021", "0.11"),
}


class Result(NamedTuple):
    supply_tap_error: float
    supply_ambient: float
    return_tap_error: float
    return_ambient: float
    supply_rmse_k: float
    return_rmse_k: float
    mape_percent: float
    supply_r2: float
    return_r2: float
    broken: float  # 1 if some path's taps are not adjacent


def tap_error(found, true):
    lags = max(found.shape[-1], true.shape[-1])
    found, true = (np.pad(taps, [(0, 0), (0, lags - taps.shape[-1])]) for taps in (found, true))
    return np.abs(found - true).max()


def scattered(taps):
    """Whether any line has taps above 1e-4 that lie further apart than the true four."""
    lines = (np.flatnonzero(line > 1e-4) for line in taps.reshape(-1, taps.shape[-1]))
    return any(len(lags) and np.ptp(lags) >= 4 for lags in lines)


def run(test, seed, memory):
    """Fit on spoiled rows, then predict the held-out ones from exact inputs."""
    rng = np.random.default_rng(seed)
    exact = exact_readings(rng, memory=memory)
    measured = spoiled(exact, rng, test.noise, test.outliers, inputs_too=test.inputs_too)
    model = fit(as_series(measured[:TRAINING_ROWS]), SOURCES, **test.options)
    truth = as_series(exact)
    predicted = predict(model, truth)[TRAINING_ROWS:]
    scores = [
        score(predicted[c].to_numpy(), truth[c][TRAINING_ROWS:].to_numpy())
        for c in predicted.columns[1:]
    ]
    supply, back = np.split(np.array(scores), [len(case_one.LOADS)])
    taps = model.linear()
    return Result(
        tap_error(taps.supply[N6], TRUTH.supply[N6]),
        taps.supply_ambient[N6],
        tap_error(taps.back[N2], TRUTH.back[N2]),
        taps.back_ambient[N2],
        supply[:, 0].mean(),
        back[:, 0].mean(),
        np.array(scores)[:, 1].mean(),
        supply[:, 2].mean(),
        back[:, 2].mean(),
        scattered(taps.supply) or scattered(taps.back),
    )


def print_tables(means):
    print("Coefficients, with the paper's in brackets. True ambient shares: 0.169 and 0.110.\n")
    print("| Test | N6 tap error | N6 ambient share | N2 tap error | N2 ambient share |")
    print("|---|---|---|---|---|")
    for name, theirs in PAPER.items():
        ours = (f"{value:.3f}" if value > 1e-4 else f"{value:.0e}" for value in means[name][:4])
        cells = (f"{one} ({other})" for one, other in zip(ours, theirs, strict=True))
        print(f"| {name} | {' | '.join(cells)} |")
    print("\n| Test | Supply RMSE (K) | Return RMSE (K) | MAPE (%) | Supply R² | Return R² |")
    print("|---|---|---|---|---|---|")
    for name, mean in means.items():
        print(f"| {name} | {' | '.join(f'{value:.3f}' for value in mean[4:9])} |")


def claims(results, means):
    """Each claim, whether it holds, and the figures that decide it."""

    def ambient_error(name):
        truth = TRUTH.supply_ambient[N6], TRUTH.back_ambient[N2]
        return np.abs(results[name][:, [1, 3]] - truth).mean()

    exact = results["1"][:, [0, 2]].max()
    huber, lse, every = means["4"], means["4, LSE"], means["4, every sensor"]
    yield "Exact data gives the exact coefficients", exact < 1e-6, f"worst error {exact:.0e}"
    yield (
        "The ambient share survives outliers",
        ambient_error("4") < 0.005,
        f"off by {ambient_error('4'):.4f} in Test 4",
    )
    yield (
        "Huber is far better than least squares",
        huber.supply_rmse_k < lse.supply_rmse_k / 3,
        f"{huber.supply_rmse_k:.2f} K against {lse.supply_rmse_k:.2f} K",
    )
    yield (
        "Least squares has a negative R² on the returns",
        lse.return_r2 < 0,
        f"{lse.return_r2:.2f}",
    )
    yield (
        "Without normalisation the ambient share is lost",
        ambient_error("5") > 5 * ambient_error("3"),
        f"off by {ambient_error('5'):.4f} against {ambient_error('3'):.4f}",
    )
    yield (
        "Without sparsity the error stays small, but taps scatter",
        means["6"].broken > 0.5 and means["6"].supply_rmse_k < 1.5 * means["3"].supply_rmse_k,
        f"{means['6'].supply_rmse_k:.2f} K against {means['3'].supply_rmse_k:.2f} K; "
        f"scattered in {means['6'].broken:.0%} of seeds",
    )
    yield (
        "Huber copes with outliers in the node temperatures, inputs included",
        every.supply_rmse_k < 0.5,
        f"{every.supply_rmse_k:.1f} K; with screening "
        f"{means['4, every sensor, defaults'].supply_rmse_k:.2f} K",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument(
        "--memory", type=float, default=0.5, help="the inputs' row-to-row correlation"
    )
    arguments = parser.parse_args()
    if arguments.seeds < 1 or not 0 <= arguments.memory < 1:
        parser.error("--seeds must be at least 1, and --memory at least 0 and below 1")
    results = {
        name: np.array([run(test, seed, arguments.memory) for seed in range(arguments.seeds)])
        for name, test in TESTS.items()
    }
    means = {name: Result(*rows.mean(axis=0)) for name, rows in results.items()}
    print(f"Means of {arguments.seeds} seeds; inputs correlate by {arguments.memory} row to row.")
    print_tables(means)
    print("\n| The paper's claim | Holds | Measured |\n|---|---|---|")
    for claim, holds, figures in claims(results, means):
        print(f"| {claim} | {'yes' if holds else 'no'} | {figures} |")


if __name__ == "__main__":
    main()
