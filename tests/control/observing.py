"""Observations and whole runs of the small scenario, for testing controllers."""

from dataclasses import replace

import pandas as pd

from agm_twin import Twin
from tests.scenario.building import write_scenario


def observation(folder, settings=None, **changes):
    """What a controller sees after one step, with some of it replaced."""
    return replace(Twin(write_scenario(folder, settings)).step(), **changes)


def played(folder, controller, settings=None):
    """The KPIs and the true rows of a whole run."""
    twin, rows = Twin(write_scenario(folder, settings), controller=controller), []
    while not twin.done:
        twin.step()
        rows.append(twin.row)
    return twin.kpis(), pd.DataFrame(rows)
