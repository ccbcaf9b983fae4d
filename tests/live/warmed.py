"""`serve` with its imports done and its kernels loaded, so that a fork of this starts at once."""

import agm_twin.live.runner  # noqa: F401
from agm_twin.api.serve import serve
from agm_twin.forecasting.predictor import Predictor
from agm_twin.live.refitter import RefitProcess
from tests.live.harness import recording


def serve_until_killed(config, refit_process, **options):
    if not refit_process:  # starting one takes longer than the rest of a life
        RefitProcess._run = lambda self, job: job()
    serve(config, **options)


def _load_kernels():
    predictor = Predictor(["plant"], ["a"], 900)
    for supply_c in recording(40)[["plant.supply_c", "a.supply_c"]].to_numpy():
        predictor.update(supply_c, 10)
        predictor.forecast()


_load_kernels()
