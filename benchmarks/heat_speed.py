"""CPU time of a row of 1,000 substations with the load forecast, beside the release's row.

    python -m benchmarks.heat_speed [--release PYTHON]

Rows last 15 minutes and the horizon has 24 steps. The third day is timed, without refits.
"""

import argparse

from benchmarks.installed import add_release_option, measure, release_python


def row_costs(loads, rows=288, timed=96):
    import time

    import numpy as np

    import agm_twin

    rng, names = np.random.default_rng(0), [f"n{node}" for node in range(loads + 1)]
    plant_c = 80 + np.repeat(rng.uniform(-5, 5, rows), 3)
    delays, size_kw = np.r_[0, rng.integers(1, 6, loads)], rng.uniform(20, 200, loads + 1)
    outdoor_c = 3 - 4 * np.cos(np.arange(rows + 25) * np.pi / 48)
    predictor = agm_twin.Predictor(names[:1], names[1:], 900, refit_s=None)
    if with_heat := hasattr(agm_twin, "HeatForecaster"):
        forecaster = agm_twin.HeatForecaster(names, 900, horizon_s=6 * 3600)
    spent_s = np.zeros((rows, 2))
    for row in range(rows):
        supply_c = plant_c[10 + row - delays] - 0.4 * delays + rng.normal(0, 0.1, loads + 1)
        return_c = 45 + rng.normal(0, 0.3, loads + 1)
        heat_kw = size_kw * (1 - outdoor_c[row] / 18) * rng.uniform(0.9, 1.1, loads + 1)
        heat_kw[0] = heat_kw[1:].sum()
        began_s, given = time.process_time(), {}
        if with_heat:
            forecaster.update(heat_kw, outdoor_c[row])
            given["heat_kw"] = forecaster.forecast(outdoor_c[row + 1 :]).forecast_kw
        between_s = time.process_time()
        predictor.update(supply_c, 8.0, return_c=return_c, heat_kw=heat_kw)
        predictor.forecast(plant_c[11 + row :][:25], **given)
        spent_s[row] = between_s - began_s, time.process_time() - between_s
    assert predictor.model is not None
    return {"row_s": spent_s[-timed:].mean(axis=0)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_release_option(parser)
    with release_python(parser.parse_args().release) as python:
        then_s, now_s = (
            measure(row_costs, {"loads": 1000}, python=each).values["row_s"]
            for each in (python, None)
        )
    heat, predictor = now_s / then_s.sum()
    print(f"The release's row takes {1000 * then_s.sum():.1f} ms.")
    print(
        f"Of that: load forecast {heat:.2f}, predictor {predictor:.2f}, both {heat + predictor:.2f}"
    )


if __name__ == "__main__":
    main()
