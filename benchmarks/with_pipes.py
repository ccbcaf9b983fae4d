"""What the pipes add to the forecast on `ring`, when they are right and when they are wrong.

    python -m benchmarks.with_pipes [--ring RUN] [--known-supply] [CASE ...]

Each case is replayed with and without the pipes, on the same meters. RUN is a folder written by
`agm-twin run ring`.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import agm_twin
from agm_twin.scenario.load import load_scenario

CASES = {  # whether the drawing is wrong, and whether the valve is reported
    "true": (False, True),
    "true, valve unreported": (False, False),
    "wrong": (True, True),
    "wrong, valve unreported": (True, False),
}
LEADS = (1, 4)


def misdrawn(network, seed):
    """The true pipes lose a third more than these, of which one in four is a size off."""
    nodes, pipes = network.to_tables()
    pipes["loss_w_per_m_k"] *= 3 / 4
    size = np.random.default_rng(seed).choice([0.8, 1, 1.25], len(pipes), p=[1 / 8, 3 / 4, 1 / 8])
    return agm_twin.Network.from_tables(nodes, pipes.assign(diameter_m=pipes["diameter_m"] * size))


def scored(result):
    """By `replay`'s scores of the supply: the RMSE for each of `LEADS`, and the share covered."""
    scores = result.scores[result.scores["sensor"].str.endswith(".supply_c")]
    by_lead = [scores[scores["lead"] == lead] for lead in LEADS]
    rmse_k = np.sqrt([np.average(own["rmse_k"] ** 2, weights=own["rows"]) for own in by_lead])
    return rmse_k, np.average(scores["coverage"], weights=scores["rows"])


def against_truth(result, truth, loads):
    """The same for loads without a meter, against the simulated truth."""
    true = truth.melt("time", [f"{load}.supply_c" for load in loads], "sensor", "true_c")
    both = result.forecasts.merge(true, on=["time", "sensor"])
    rmse_k = ((both["forecast_c"] - both["true_c"]) ** 2).groupby(both["lead"]).mean() ** 0.5
    covered = both["true_c"].between(both["lower_c"], both["upper_c"]).mean()
    return rmse_k[list(LEADS)].to_numpy(), covered


def replayed(meters, sources, **options):
    started_s = time.process_time()
    result = agm_twin.replay(meters, sources, horizon="1h", **options)
    return result, time.process_time() - started_s


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of: {'; '.join(CASES)}")
    parser.add_argument("--ring", type=Path)
    parser.add_argument("--known-supply", action="store_true")
    parser.add_argument("--seed", type=int, default=1, help="of the wrong diameters")
    options, scenario = parser.parse_args(), load_scenario("ring")
    with tempfile.TemporaryDirectory() as folder:
        if not options.ring:
            agm_twin.run("ring", folder)
        measured = pd.read_parquet(Path(options.ring or folder, "measured.parquet"))
        truth = pd.read_parquet(Path(options.ring or folder, "series.parquet"))
    network, valves = scenario.network, measured.filter(regex=r"\.open$")
    measured = measured.drop(columns=valves.columns)
    sources, plan, without = network.source_ids, {"known_supply": options.known_supply}, {}
    for case in options.cases or CASES:
        wrong, reported = CASES[case]
        hidden = network.load_ids[2::5] if wrong else ()
        meters = measured[[name for name in measured if name.rpartition(".")[0] not in hidden]]
        if wrong not in without:
            without[wrong] = replayed(meters, sources, **plan)
        drawn = misdrawn(network, options.seed) if wrong else network
        meters = meters.assign(**valves) if reported else meters
        result, cpu_s = replayed(meters, sources, network=drawn, **plan)
        before_k, covered_before = scored(without[wrong][0])
        after_k, covered = scored(result)
        print(
            f"{case}: RMSE {before_k.round(3)} K without, {after_k.round(3)} K with, ratio "
            f"{(after_k / before_k).round(2)}; in interval {covered_before:.0%}, {covered:.0%}; "
            f"CPU time {without[wrong][1]:.0f} s, {cpu_s:.0f} s",
            flush=True,
        )
        print(" ", *(note for note in result.notes if "calibration" in note))
        if hidden:
            error_k, covered = against_truth(result, truth, hidden)
            print(f"  unmetered: RMSE {error_k.round(2)} K, {covered:.0%} in interval", flush=True)


if __name__ == "__main__":
    main()
