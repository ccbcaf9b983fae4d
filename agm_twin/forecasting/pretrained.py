"""Chronos-2, a pretrained forecaster of any series (Ansari et al. 2025, arXiv:2510.15821).

It needs the extra `chronos`. Its weights are fetched from the Hugging Face hub on first use.
"""

import os
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, import_extra

MODEL, MODEL_VARIABLE = "amazon/chronos-2", "AGM_TWIN_CHRONOS"  # which may name a folder instead
_LEVELS = [0.5, 0.05, 0.95]
_SERIES_AT_ONCE = 64  # larger batches are no faster on a CPU, and take more memory


class Question(NamedTuple):
    """Series to forecast together. NaN is a gap anywhere."""

    past: Array  # rows by targets
    known: Array  # those rows and the steps ahead, by covariates; there may be no column


@cache
def load_chronos() -> Any:
    """The model, loaded once. Raises `InputError` without the extra or the weights."""
    chronos, name = import_extra("chronos", "chronos"), os.environ.get(MODEL_VARIABLE, MODEL)
    try:
        return chronos.Chronos2Pipeline.from_pretrained(name, device_map="cpu")
    except (OSError, ValueError) as error:
        raise InputError(
            f"The weights of Chronos-2 could not be loaded from {name}: {error}\n"
            f"Without internet access, set {MODEL_VARIABLE} to a folder with a copy of {MODEL}."
        ) from error


def ask_chronos(questions: Sequence[Question]) -> Array:
    """[question, (median, 5 % quantile, 95 % quantile), step, target].

    All questions have the same targets, covariates and steps ahead. None sees another's rows.
    """
    inputs = []
    for past, known in questions:
        columns = {str(at): column for at, column in enumerate(known.T.astype(np.float32))}
        inputs.append(
            {
                "target": past.T.astype(np.float32),
                "past_covariates": {name: each[: len(past)] for name, each in columns.items()},
                "future_covariates": {name: each[len(past) :] for name, each in columns.items()},
            }
        )
    steps = len(questions[0].known) - len(questions[0].past)
    quantiles, _ = load_chronos().predict_quantiles(
        inputs, steps, quantile_levels=_LEVELS, batch_size=_SERIES_AT_ONCE
    )
    return np.array([each.numpy().T for each in quantiles], dtype=float)
