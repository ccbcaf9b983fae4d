"""What goes into one step of a network, and what comes out."""

from dataclasses import dataclass, field

import numpy as np

from agm_twin.core.arrays import Array, Mask

_NONE = np.zeros(0)


@dataclass(slots=True)
class Boundary:
    """One step's inputs, in the order of the network's `source_ids`, `load_ids` and `pipe_ids`.

    A source whose flow is NaN feeds its `source_heat_kw`, or else holds its
    `source_differential_kpa`, or else balances. A store charges at a negative flow or heat.

    A load with a flow returns its water at `load_return_c`. Where that is NaN it draws
    `load_heat_kw`, or else cools by `load_drop_k`, as far as `min_return_c` allows. A load whose
    flow is NaN draws its heat with the flow that gives its return, or else its drop. Negative heat
    warms the water.
    """

    supply_c: Array
    source_flow_kg_s: Array
    load_flow_kg_s: Array
    ambient_c: float
    load_heat_kw: Array | None = None
    load_return_c: Array | None = None
    min_return_c: float | Array = 30.0
    closed: Mask | None = None
    min_differential_kpa: float = 100.0
    load_drop_k: Array | None = None
    source_heat_kw: Array | None = None
    source_differential_kpa: Array | None = None
    outdoor_c: float | None = None  # around pipes in the air and stores; None is `ambient_c`
    loss_factor: Array | None = None  # by pipe: so many times its own loss, as when it is wet


@dataclass(slots=True)
class NetworkStep:
    """Means over one step, except what is stored: the heat above 0 °C at its end."""

    supply_c: Array
    return_c: Array
    pipe_flow_kg_s: Array
    source_flow_kg_s: Array
    source_heat_kw: Array
    source_return_c: Array
    load_flow_kg_s: Array
    load_heat_kw: Array
    load_return_c: Array
    unmet_kw: Array
    supply_drop_kpa: Array
    differential_kpa: Array
    pump_kw: Array
    loss_kw: float  # of the pipes
    stored_kwh: float
    booster_kpa: Array = field(default_factory=lambda: _NONE)
    booster_kw: Array = field(default_factory=lambda: _NONE)
    store_kwh: Array = field(default_factory=lambda: _NONE)
    store_hot_share: Array = field(default_factory=lambda: _NONE)
    store_loss_kw: Array = field(default_factory=lambda: _NONE)
