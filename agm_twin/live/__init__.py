"""The forecasting service.

    web, mqtt -> messages -> intake -> store -> follower -> view -> web, mqtt

Intake and follower share nothing but the store, so neither waits for the other, and after a crash
the follower reads the same rows again.
"""

from agm_twin.core.errors import import_extra


def require_extra() -> None:
    """Say how to install what the service needs, if it is missing."""
    for module in ("fastapi", "uvicorn", "paho.mqtt"):
        import_extra(module, "live")
