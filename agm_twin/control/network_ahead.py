"""What `mpc` and the adviser take from the predictor's outlook: a function, and a margin."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from agm_twin.core.arrays import Array, Indices

if TYPE_CHECKING:
    from agm_twin.forecasting.outlook import Outlook

# The loads' supply temperatures, rows by loads, for a plan and for flows by node.
Supply = Callable[[Array, Array], Array]

MOST_MARGIN_K = 6.0  # a wider interval is of a restart or a dead sensor, which no supply mends


def supply_function(outlook: "Outlook", rows: int) -> Supply:
    """The AGM over the first `rows` of the outlook. At given flows it is affine in the plan."""
    loads = outlook.correction_k.shape[1]
    whole = np.minimum(np.arange(len(outlook.plan_c)), rows - 1)

    def supply(plan_c: Array, flow_kg_s: Array) -> Array:
        supply_c = outlook.what_if(plan_c, flow_kg_s[whole]).forecast_c[:rows, :loads]
        # A load that has never reported is taken to be as badly off as the worst.
        return np.where(np.isnan(supply_c), np.fmin.reduce(supply_c, axis=1)[:, None], supply_c)

    return supply


def interval_below_k(outlook: "Outlook", leads: Indices) -> Array:
    """Rows by loads: how far the 90 % interval reaches below the forecast, NaN if there is none.

    `leads` says which step's interval counts for each row, or for each row and load.
    """
    loads, forecast = outlook.correction_k.shape[1], outlook.forecast
    below_k = (forecast.forecast_c - forecast.lower_c)[:, :loads]
    return below_k[leads.reshape(len(leads), -1), np.arange(loads)]
