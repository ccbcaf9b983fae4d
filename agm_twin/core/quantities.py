"""Every measured quantity, declared once.

The readers, the mapping and its draft, `check`, the screen, `simulate`'s limits and the live
service all follow from `QUANTITIES`. A new quantity needs an entry there and nothing else.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from agm_twin.core.arrays import Array, Mask


@dataclass(frozen=True)
class MeterUnit:
    """A reading x is `(x + offset) * scale` in its quantity's own unit."""

    name: str
    scale: float = 1.0
    offset: float = 0.0
    by_volume: bool = False  # then the scale gives m³, not kg
    amount: bool = False  # of kWh or kg, as a counter gives it: not yet a rate


def _units(scales: dict[str, float], **traits: bool) -> tuple[MeterUnit, ...]:
    return tuple(MeterUnit(name, scale, **traits) for name, scale in scales.items())


_GALLON_M3 = 3.785411784e-3  # US
_KCAL_KWH = 1.163e-3  # the international calorie
_BTU_KWH = 1055.05585262 / 3.6e6
_VOLUME_FLOWS = {"m3/h": 1 / 3600, "m3/s": 1, "l/s": 1e-3, "l/min": 1e-3 / 60, "l/h": 1e-3 / 3600}
_ENERGIES = {"kWh": 1, "MWh": 1e3, "GWh": 1e6, "Wh": 1e-3, "MJ": 1 / 3.6, "GJ": 1e3 / 3.6}
_ENERGIES |= {"J": 1 / 3.6e6, "kJ": 1 / 3600, "TJ": 1e6 / 3.6}
_ENERGIES |= {"kcal": _KCAL_KWH, "Mcal": 1e3 * _KCAL_KWH, "Gcal": 1e6 * _KCAL_KWH}
_BTUS = {"Btu": 1, "kBtu": 1e3, "therm": 1e5, "MMBtu": 1e6}
_POUND_KG = 0.45359237
TEMPERATURE_UNITS = (MeterUnit("°C"), MeterUnit("K", offset=-273.15), MeterUnit("°F", 5 / 9, -32))
PRESSURE_UNITS = _units(
    {"kPa": 1, "Pa": 1e-3, "MPa": 1e3, "bar": 100, "mbar": 0.1, "hPa": 0.1, "psi": 6.894757}
)
_FLOW_UNITS = (
    *_units({"kg/s": 1, "kg/h": 1 / 3600, "t/h": 1 / 3.6}),
    *_units(_VOLUME_FLOWS | {"gpm": _GALLON_M3 / 60}, by_volume=True),
    *_units({"kg": 1, "t": 1e3, "lb": _POUND_KG, "klb": 1e3 * _POUND_KG}, amount=True),
    *_units({"m3": 1, "l": 1e-3, "hl": 0.1, "ft3": 0.3048**3}, by_volume=True, amount=True),
)
_HEAT_UNITS = (
    *_units({"kW": 1, "W": 1e-3, "MW": 1e3, "GW": 1e6}),
    *_units(_ENERGIES | {name: btu * _BTU_KWH for name, btu in _BTUS.items()}, amount=True),
)

# What loggers write for "no reading". No quantity can mean these, so they always count.
SURE_CODES = (-999.0, -999.9, -999.99, -9999.0, -99999.0, -32768.0)
_LIKELY_CODES = (-39.9, -99.0, -99.9)


@dataclass(frozen=True)
class Quantity:
    """A column of a series, which is named `<node>.<name>` or just `<name>`.

    Attributes:
        name: Ends in the unit.
        units: Those that a mapping converts from, our own first.
        plausible: What a sound sensor reads. The screen takes anything else for a placeholder.
        possible: A wider range, if the reader is to keep more than the screen. It drops the rest,
            and the lower end itself, where converting or averaging would disguise them.
        limits: What `simulate` takes as an input. An experiment need not be plausible.
        codes: Placeholders that could also be meant, so that an input of `simulate` keeps them.
        per_node: False if there is one for the whole series. Several columns give their mean.
        amount_s: The seconds in which a rate of 1 adds 1 to a counter, such as 3600 for kW and kWh.
        words: A pattern for the English, German and Danish words by which a draft knows a header.
    """

    name: str
    units: tuple[MeterUnit, ...]
    plausible: tuple[float, float] = (-math.inf, math.inf)
    possible: tuple[float, float] | None = None
    limits: tuple[float, float] = (-math.inf, math.inf)
    codes: tuple[float, ...] = _LIKELY_CODES
    per_node: bool = True
    amount_s: int = 1
    words: str = ""

    def __hash__(self) -> int:
        return hash(self.name)  # caches ask for it for every header

    def implausible(self, values: Array) -> Mask:
        """Where a reading is a placeholder or out of range. NaN is neither."""
        bad = np.isinf(values) | (values < self.plausible[0]) | (values > self.plausible[1])
        suspect = ~bad & (values <= max(self.codes + SURE_CODES))  # few, so the search is quick
        if suspect.any():
            bad[suspect] = np.isin(values[suspect], self.codes + SURE_CODES)
        return bad


PRICE = "price_eur_mwh"  # of electricity
_SUPPLY = r"sup(ply)?|vorlauf\w*|t?vl|frem\w*|forward|feed|t_?sup|ts|tv"
_RETURN = r"ret(urn)?|r(ü|ue|u)cklauf\w*|t?rl|retur\w*|t_?ret|tr"
_TEMPERATURE = Quantity("", TEMPERATURE_UNITS, limits=(-100, 400))
# Water in a heating network is liquid, so 0 °C is a dead sensor.
_WATER = replace(_TEMPERATURE, plausible=(0, 200), possible=(0, 250), codes=(*_LIKELY_CODES, 0))
_AIR = replace(_TEMPERATURE, plausible=(-70, 70), possible=(-90, 70), per_node=False)
# Gauge pressures, from a vacuum up to the 40 bar of the strongest usual pipes.
_PRESSURE = Quantity("", PRESSURE_UNITS, plausible=(-101.325, 4000), codes=())
_DIFFERENCE = replace(_PRESSURE, plausible=(-4000, 4000))

# Where a header has the words of two, the earlier wins: a "return flow" is no flow.
_DECLARED = (
    replace(
        _AIR,
        name="ambient_c",  # around the pipes
        words=r"amb(ient)?|outdoor|outside|au(ss|ß)en\w*|ude\w*|t_?amb|ta|at|oat|ground|soil",
    ),
    replace(_WATER, name="return_c", words=_RETURN),
    replace(_WATER, name="supply_c", words=_SUPPLY),
    Quantity(
        "flow_kg_s",
        _FLOW_UNITS,
        limits=(0, 1e7),
        words=r"(mass|vol(ume)?)?flow(rate)?|durchfluss|volumen?\w*|massenstrom|[mv]dot",
    ),
    Quantity(
        "heat_kw",
        _HEAT_UNITS,
        limits=(0, 1e12),
        amount_s=3600,
        words=r"heat|power|energy|\w*leistung|\w*energie?|w(ä|ae)rme\w*|effekt|qdot",
    ),
    replace(_AIR, name="outdoor_c"),
    # On the horizontal. A pyranometer reads a little below 0 at night, and up to about half more
    # than the solar constant beside bright clouds.
    Quantity("solar_w_m2", _units({"W/m2": 1, "kW/m2": 1e3}), (-30, 2000), per_node=False),
    Quantity(
        PRICE,
        _units({"EUR/MWh": 1, "ct/kWh": 10, "EUR/kWh": 1e3}),
        codes=(),
        per_node=False,
        words=r"\w*(prices?|preise?|pris(er)?)(eur)?|auktion|auction|ahead|spot",
    ),
    # Supply less return, which is negative while standing water is pushed out.
    Quantity("drop_k", _units({"K": 1, "°C": 1, "°F": 5 / 9}), (-200, 200)),
    replace(_DIFFERENCE, name="differential_kpa", words=r"diff\w*|dp|delta"),  # supply less return
    replace(_PRESSURE, name="return_kpa", words=_RETURN),
    replace(_PRESSURE, name="supply_kpa", words=_SUPPLY),
    replace(_DIFFERENCE, name="supply_drop_kpa"),  # lost to friction since the source
)
QUANTITIES = {quantity.name: quantity for quantity in _DECLARED}
# What a heat meter gives and the models take, in the order of their arguments and stored states.
METERED = ("supply_c", "return_c", "flow_kg_s", "heat_kw")
# Either temperature stands in for the other where that was not measured at all.
STAND_INS = {"ambient_c": "outdoor_c", "outdoor_c": "ambient_c"}


def quantity_of(column: str) -> Quantity | None:
    """What a column in our own format measures, or None if it is not one of ours."""
    node, dot, name = column.rpartition(".")
    found = QUANTITIES.get(name)
    return found if found and (node if found.per_node else not dot) else None


def quantity_names(*, per_node: bool) -> list[str]:
    """Those that belong to a node, or those that belong to the whole series."""
    return [name for name, quantity in QUANTITIES.items() if quantity.per_node == per_node]
