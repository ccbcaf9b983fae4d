"""The baseline: Algorithms 1 and 2 of Lu et al. as printed, with a solver call an iteration."""

import itertools

import numpy as np
import piqp

KAPPA = 1.345


def scale(residual):
    return max(1.4826 * np.median(np.abs(residual - np.median(residual))), 1e-9)


def huber_loss(residual, scale_k):
    size = np.abs(residual / scale_k)
    return np.where(size <= KAPPA, size**2 / 2, KAPPA * size - KAPPA**2 / 2).sum()


def constrained_least_squares(design, output, weights):
    """Non-negative coefficients that sum to 1."""
    count = design.shape[1]
    weighted = design.T * (weights / len(output))
    solver = piqp.DenseSolver()
    solver.setup(
        np.asfortranarray(weighted @ design),
        -weighted @ output,
        np.ones((1, count), order="F"),
        np.ones(1),
        x_l=np.zeros(count),
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        raise RuntimeError("the baseline's solver did not converge")
    return np.array(solver.result.x)


def algorithm_1(design, output):
    """Reweighted least squares, which stops by the same rule as agm-twin's."""
    coefficients = constrained_least_squares(design, output, np.ones(len(output)))
    residual = output - design @ coefficients
    for _ in range(40):
        scale_k = scale(residual)
        weights = KAPPA / np.maximum(np.abs(residual) / scale_k, KAPPA)
        coefficients = constrained_least_squares(design, output, weights)
        earlier, residual = residual, output - design @ coefficients
        if np.sqrt(np.mean((residual - earlier) ** 2)) <= 0.01 * scale_k:
            break
    return coefficients, residual


def algorithm_2(source_c, ambient_c, load_c, delays, order):
    """One load's taps (sources by lags) and ambient share. `delays` has a range for each source."""
    lags = max(map(max, delays)) + order
    level_c = (
        load_c.mean()
    )  # changes nothing, since the coefficients sum to 1, but helps the solver
    fits = []
    for starts in itertools.product(*delays):
        columns = [
            source_c[lags - start - tap : len(source_c) - start - tap, source]
            for source, start in enumerate(starts)
            for tap in range(order)
        ]
        design = np.column_stack([*columns, ambient_c[lags:]])
        fits.append((starts, *algorithm_1(design - level_c, load_c[lags:] - level_c)))
    common_k = min(scale(residual) for _, _, residual in fits)
    starts, coefficients, _ = min(fits, key=lambda fit: huber_loss(fit[2], common_k))
    taps = np.zeros((len(delays), lags))
    for source, start in enumerate(starts):
        taps[source, start : start + order] = coefficients[source * order : (source + 1) * order]
    return taps, coefficients[-1]
