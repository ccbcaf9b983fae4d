"""The aggregate model in the network's place, put on trial as a drawn network is."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from agm_twin.agm.estimation.estimate import estimate
from agm_twin.agm.model import AggregateModel
from agm_twin.calibration.trial import LEAST_ROWS, Trial, first_unseen_row, too_short
from agm_twin.metering.bridging import bridged
from agm_twin.metering.flows import standing
from agm_twin.metering.readings import Readings


def calibrate_model(readings: Readings) -> tuple[AggregateModel, Trial]:
    """The model of all these screened readings, and the trial of one that lacked the last rows.

    Before, each load gets the hottest source's supply, less its own mean drop in the earlier rows.
    """
    if len(readings) < LEAST_ROWS:
        why = "to fit on the first rows and to test on the last"
        raise too_short(len(readings), LEAST_ROWS, readings.step_s, why)
    count = len(readings.sources)
    running_c = np.where(standing(readings), np.nan, readings.supply_c)
    measured_c = running_c[:, count:]
    cut = first_unseen_row(measured_c)
    with ThreadPoolExecutor(1) as beside:
        earlier = beside.submit(estimate, readings[:cut], screened=True)
        model = estimate(readings, screened=True)
        after_c = earlier.result().predict(bridged(readings)[0])[0]
    feed_c = np.fmax.reduce(running_c[:, :count], axis=1, keepdims=True)
    drop_k = pd.DataFrame(feed_c - measured_c)[:cut].mean().to_numpy()
    unseen = np.arange(len(readings))[:, None] >= cut
    return model, Trial(readings.loads, measured_c, feed_c - drop_k, after_c, unseen)
