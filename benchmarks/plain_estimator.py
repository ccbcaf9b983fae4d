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


def design_matrix(inputs_c, ambient_c, starts, order, history):
    """A window of `order` lags for each input, then the ambient, from row `history` on."""
    columns = [
        inputs_c[history - start - tap : len(inputs_c) - start - tap, column]
        for column, start in enumerate(starts)
        for tap in range(order)
    ]
    return np.column_stack([*columns, ambient_c[history:]])


def fit_windows(inputs_c, ambient_c, output_c, starts, order, history):
    # Taking off a level changes nothing, since the coefficients sum to 1, but helps the solver.
    level_c = output_c.mean()
    design = design_matrix(inputs_c - level_c, ambient_c - level_c, starts, order, history)
    return algorithm_1(design, output_c[history:] - level_c)


def relaxed_delays(source_c, ambient_c, load_c, lags, order):
    """Step S0, for when nothing is known of the delays: each one from a fit on every lag."""
    everywhere = [0] * source_c.shape[1]
    taps = fit_windows(source_c, ambient_c, load_c, everywhere, lags, lags)[0][:-1]
    return [np.convolve(line, np.ones(order), "valid").argmax() for line in taps.reshape(-1, lags)]


def enumerate_delays(source_c, ambient_c, load_c, around, order):
    """Step S1 for one load, with five candidates a source: its first lags and coefficients."""
    delays = [range(max(lag - 2, 0), max(lag - 2, 0) + 5) for lag in around]
    history = max(map(max, delays)) + order
    fits = [
        (starts, *fit_windows(source_c, ambient_c, load_c, starts, order, history))
        for starts in itertools.product(*delays)
    ]
    common_k = min(scale(residual) for _, _, residual in fits)
    return min(fits, key=lambda fit: huber_loss(fit[2], common_k))[:2]
