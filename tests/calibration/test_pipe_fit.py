from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

from agm_twin import simulate
from agm_twin.calibration.equations import normal_equations
from agm_twin.calibration.fitting import PipeFitter
from agm_twin.calibration.posterior import Priors, SparsePosterior, departures
from agm_twin.calibration.tracing import Tracer
from agm_twin.calibration.weighting import Weighting
from agm_twin.io.meters.series import read_series
from agm_twin.metering.screen import cleaned
from benchmarks.districts import district


def fitter_of(made):
    network = made.drawn
    readings = read_series(made.meters).readings(network.source_ids, network.load_ids)
    return PipeFitter(network, cleaned(readings))


@pytest.fixture(scope="module")
def mesh():
    return fitter_of(district(1, houses=12, days=2, loops=1, roughness=1))


@pytest.mark.parametrize("family", ["loss", "volume", "wall", "roughness", "offset"])
def test_the_traced_derivatives_are_those_of_the_simulator(mesh, family):
    parameters, drawn = mesh.parameters, mesh.as_drawn
    x = np.zeros(parameters.count)
    x[parameters.at[family]] = np.random.default_rng(0).uniform(0, 0.05, parameters.count)[
        parameters.at[family]
    ]
    change = drawn.misses - mesh.state_at(x).misses
    weighting = Weighting.of(drawn.misses, mesh.observations.usual_error)
    tracer = Tracer(drawn.twin.network, drawn.run, mesh.readings.ambient_c, mesh.readings.step_s)
    information, gradient = normal_equations(
        replace(drawn, misses=change), weighting, parameters, mesh.observations, tracer, None
    )
    simulated, traced = np.sqrt([weighting.misfit(change), x @ information @ x])
    assert traced == pytest.approx(simulated, rel=0.3)
    assert gradient @ x / (simulated * traced) > 0.85  # the cosine between the two


def test_pressures_tell_the_median_friction_and_within_its_uncertainty_the_roughness():
    made = district(0, days=3, roughness=6)
    fit = fitter_of(made).fit()
    gauged = [f"{load}.supply_drop_kpa" for load in made.supply_c if load not in made.unmetered]
    true_kpa, fitted_kpa = (
        simulate(network, made.inputs)[gauged].mean() for network in (made.truth, fit.twin.network)
    )
    assert (fitted_kpa / true_kpa - 1).abs().median() < 0.03
    level = fit.parameters.at["roughness_level"]
    found, sd = fit.state.x[level].item(), fit.draws[level].std()
    assert found > np.log(2) and abs(found - np.log(6)) < 2 * sd


def test_a_fit_can_start_from_that_of_other_rows():
    made = district(0, houses=10, days=3)
    first = fitter_of(made).fit()
    steps, later = [], fitter_of(made).readings[24:]
    again = PipeFitter(made.drawn, later, on_step=lambda: steps.append(1)).fit(start=first)
    assert len(steps) <= 3
    losses = (fit.twin.network.loss_w_per_m_k.mean() for fit in (first, again))
    assert next(losses) == pytest.approx(next(losses), rel=0.03)


def test_the_posterior_is_that_of_dense_linear_algebra():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(6, 8)) * (rng.random((6, 8)) < 0.5)
    prior_sd, pull = rng.uniform(0.5, 2, 8), rng.normal(size=8)
    posterior = SparsePosterior(sparse.csr_array(design.T @ design), pull, prior_sd)
    covariance = np.linalg.inv(design.T @ design + np.diag(prior_sd**-2))
    assert posterior.mean == pytest.approx(covariance @ pull)
    assert np.cov(posterior.draws(100_000)) == pytest.approx(covariance, abs=0.05)


def test_two_pipes_in_series_share_the_probability_of_one_fault():
    """One reading of their sum, with a variance of 1, is 6."""
    sound_sd, faulty_sd, odds = 0.5, 4.0, 0.01
    two = np.ones(2)
    priors = Priors(sound_sd * two, faulty_sd * two, np.log(odds) * two, np.zeros(2, bool))
    posterior = SparsePosterior(sparse.csr_array(np.ones((2, 2))), 6 * two, priors.sound_sd)
    [found] = departures(posterior, priors)
    sound, faulty = (
        stats.norm.pdf(6, scale=np.sqrt(1 + sound_sd**2 + sd**2)) for sd in (sound_sd, faulty_sd)
    )
    assert found.probability == pytest.approx(two * odds * faulty / (sound + 2 * odds * faulty))
    assert found.value == pytest.approx(two * 6 * faulty_sd**2 / (1 + sound_sd**2 + faulty_sd**2))
