"""The sections of a run's report on the plants, the buildings and the power grid.

Each asks a digest for what it needs, and is added to a page once the digest has been read.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.core.wording import listed
from agm_twin.network.graph import Network
from agm_twin.report import words
from agm_twin.report.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    Chart,
    Trace,
    area,
    band,
    colour,
    line,
)
from agm_twin.report.digest import Digest, Spread
from agm_twin.report.forecasts import Events
from agm_twin.report.page import Page
from agm_twin.report.timeline import Blocks, across


class _Section:
    def __init__(self, digest: Digest, events: Events) -> None:
        self.blocks, self.events = Blocks(digest.timeline), events
        self.row_h = digest.timeline.step_s / 3600

    def chart(
        self, title: str, unit: str, traces: list[Trace], note: str = "", **more: Any
    ) -> Chart:
        note = f"{note} {self.blocks.note}".strip()
        more.setdefault("height", 260)
        return Chart(title, unit, traces, note, events=self.events, **more)

    def line(self, name: str, values: Array, colour: str, **style: Any) -> list[Trace]:
        """A line of means, or none if there are no values."""
        if np.isnan(values).all():
            return []
        return [line(name, self.blocks.times, self.blocks.mean(values), colour, **style)]

    def band(self, name: str, spread: Spread, colour: str, decimals: int = 2) -> list[Trace]:
        """The range, which keeps every extreme however many rows a point stands for."""
        if not spread:
            return []
        low = self.blocks.reduce(np.nanmin, spread.low)
        high = self.blocks.reduce(np.nanmax, spread.high)
        return [band(name, self.blocks.times, low, high, colour, decimals=decimals)]


def _show(page: Page, *charts: Chart) -> None:
    page.charts(*(chart for chart in charts if chart.traces))


class Plants(_Section):
    def __init__(
        self, digest: Digest, events: Events, network: Network, units: Mapping[str, str]
    ) -> None:
        super().__init__(digest, events)
        self.kinds = dict(units)
        self.heat_kw, self.power_kw, self.fuel_kw, self.stored_kwh = (
            {unit: digest.column(f"{unit}.{quantity}") for unit in units}
            for quantity in ("heat_kw", "power_kw", "fuel_kw", "stored_kwh")
        )
        self.supply_c, self.return_c = (
            {source: digest.column(f"{source}.{quantity}") for source in network.source_ids}
            for quantity in ("supply_c", "return_c")
        )
        self.price_eur_mwh = digest.column("price_eur_mwh")
        self.outdoor_c = digest.column("outdoor_c")

    def add_to(self, page: Page) -> None:
        made_mwh = {
            unit: self._mwh(self.heat_kw[unit])
            for unit, kind in self.kinds.items()
            if kind != "tank"
        }
        total_mwh = sum(made_mwh.values())
        shares = [
            f"{unit} {words.percent(mwh / total_mwh)}"
            for unit, mwh in sorted(made_mwh.items(), key=lambda item: -item[1])
            if mwh > 0
        ]
        summary = f"The plants made {words.number(total_mwh)} MWh of heat"
        page.section(
            "Plants", f"{summary}: {listed(shares, 6, prose=True)}." if shares else summary + "."
        )
        _show(page, self.chart("Heat by unit", "kW", self._stack(), height=320))
        tanks = [
            trace
            for index, (unit, kind) in enumerate(self.kinds.items())
            if kind == "tank"
            for trace in self.line(unit, self.stored_kwh[unit] / 1000, colour(index))
        ]
        _show(
            page,
            self.chart("Plant temperatures", "°C", self._temperatures()),
            self.chart("Outdoor temperature", "°C", self.line("Outdoor", self.outdoor_c, GREEN)),
        )
        _show(
            page,
            self.chart("Electricity price", "€/MWh", self.line("Price", self.price_eur_mwh, GREY)),
            self.chart("Heat in storage", "MWh", tanks, from_zero=True),
        )
        if self.kinds:
            page.table(pd.DataFrame(map(self._totals, self.kinds)), decimals={"Running (h)": 0})

    def _mwh(self, power_kw: Array) -> float:
        """The energy of the rows in which the power is positive."""
        return float(np.nansum(np.maximum(power_kw, 0)) * self.row_h / 1000)

    def _stack(self) -> list[Trace]:
        traces, times = [], self.blocks.times
        for index, (unit, heat_kw) in enumerate(self.heat_kw.items()):
            given_kw = self.blocks.mean(np.maximum(heat_kw, 0))
            traces.append(area(unit, times, given_kw, colour(index), decimals=1))
            if np.any(heat_kw < 0):
                taken_kw = self.blocks.mean(np.minimum(heat_kw, 0))
                traces.append(area(f"{unit}, charging", times, taken_kw, colour(index), decimals=1))
        return traces

    def _temperatures(self) -> list[Trace]:
        traces = []
        for index, source in enumerate(self.supply_c):
            alone = len(self.supply_c) == 1
            names = ("Supply", "Return") if alone else (f"{source}, supply", f"{source}, return")
            hot, cold = (RED, BLUE) if alone else (colour(index), colour(index))
            traces += self.line(names[0], self.supply_c[source], hot)
            traces += self.line(names[1], self.return_c[source], cold, width=1.6 if alone else 0.8)
        return traces

    def _totals(self, unit: str) -> dict[str, Any]:
        kind, heat_kw = self.kinds[unit], self.heat_kw[unit]
        return {
            "Unit": unit,
            "Kind": words.kind(kind),
            "Heat (MWh)": self._mwh(heat_kw),
            "Peak (kW)": float(across(np.nanmax, heat_kw, None)),
            "Running (h)": np.sum(heat_kw > 1e-6) * self.row_h,
            "Fuel (MWh)": self._mwh(self.fuel_kw[unit]) or np.nan,
            "Power drawn (MWh)": self._mwh(self.power_kw[unit]) or np.nan,
            "Power made (MWh)": self._mwh(-self.power_kw[unit]) or np.nan,
        }


class SubstationFigures(_Section):
    def __init__(self, digest: Digest, events: Events, network: Network) -> None:
        super().__init__(digest, events)
        self.loads = network.load_ids
        self.heat_kw, self.unmet_kw, self.supply_c, self.return_c, self.indoor_c, self.kpa = (
            digest.spread([f"{load}.{quantity}" for load in self.loads])
            for quantity in (
                "heat_kw",
                "unmet_kw",
                "supply_c",
                "return_c",
                "indoor_c",
                "differential_kpa",
            )
        )
        self.setpoint_c = digest.spread([f"{load}.indoor_setpoint_c" for load in self.loads])
        self.loss_kw = digest.column("loss_kw")

    def add_to(self, page: Page) -> None:
        page.section("Substations", self._summary())
        indoor = self.band("Coldest to warmest", self.indoor_c, GREEN)
        indoor += self.line("Mean", self.indoor_c.mean, GREEN)
        indoor += self.line("Mean set-point", self.setpoint_c.mean, INK, width=0.8)
        heat = self.line("Delivered", self.heat_kw.mean * len(self.loads), BLUE, decimals=1)
        heat += self.line("Lost in pipes", self.loss_kw, GREY, decimals=1)
        heat += self.line("Unmet", self.unmet_kw.mean * len(self.loads), RED, decimals=1)
        _show(
            page,
            self.chart("Indoor temperature", "°C", indoor),
            self.chart("Heat", "kW", heat, from_zero=True),
        )
        supply = self.band("Lowest to highest", self.supply_c, RED)
        supply += self.line("Mean", self.supply_c.mean, RED)
        pressure = self.band("Lowest to highest", self.kpa, BLUE, 1)
        pressure += self.line("Mean", self.kpa.mean, BLUE, decimals=1)
        _show(
            page,
            self.chart("Supply temperature at the substations", "°C", supply),
            self.chart("Differential pressure at the substations", "kPa", pressure, from_zero=True),
        )
        table = pd.DataFrame(
            {
                "Substation": self.loads,
                "Heat (MWh)": self.heat_kw.total * self.row_h / 1000,
                "Peak (kW)": self.heat_kw.highest,
                "Unmet (kWh)": np.round(self.unmet_kw.total * self.row_h, 1),
                "Lowest supply (°C)": self.supply_c.lowest,
                "Mean return (°C)": self.return_c.total / len(self.return_c.mean),
                "Lowest indoor (°C)": self.indoor_c.lowest,
                "Lowest differential (kPa)": self.kpa.lowest,
            }
        )
        table = table.sort_values("Unmet (kWh)", ascending=False, kind="stable")
        page.table(table.dropna(axis="columns", how="all"), decimals={"Unmet (kWh)": 1})

    def _summary(self) -> str:
        unmet_kwh = self.unmet_kw.total * self.row_h
        if unmet_kwh.sum() < 0.5:
            text = "Every substation got the heat it asked for."
        else:
            text = (
                f"Unmet heat came to {words.number(unmet_kwh.sum(), 0)} kWh, "
                f"most at {self.loads[unmet_kwh.argmax()]}."
            )
        if self.indoor_c:
            coldest = np.nanargmin(self.indoor_c.lowest)
            lowest_c = words.number(self.indoor_c.lowest[coldest], 1)
            text += f" The lowest indoor temperature was {lowest_c} °C, at {self.loads[coldest]}."
        return text


class GridFigures(_Section):
    def __init__(
        self, digest: Digest, events: Events, buses: Sequence[str], limits_pu: Sequence[float]
    ) -> None:
        super().__init__(digest, events)
        self.buses, self.limits_pu = buses, limits_pu
        self.voltage_pu = digest.spread([f"{bus}.voltage_pu" for bus in buses])
        self.import_kw = digest.column("grid_import_kw")
        self.loading_percent = digest.column("grid_loading_percent")

    def add_to(self, page: Page) -> None:
        voltage = self.voltage_pu
        if not voltage:
            return
        lowest, (low_pu, high_pu) = int(np.nanargmin(voltage.lowest)), self.limits_pu
        outside_s = np.sum((voltage.low < low_pu) | (voltage.high > high_pu)) * self.row_h * 3600
        kept = f"left its limits for {words.duration(outside_s)}"
        summary = (
            f"The voltage {kept if outside_s else 'stayed within its limits'}. Its lowest was "
            f"{words.number(voltage.lowest[lowest], 3)} pu, at {self.buses[lowest]}."
        )
        loading = self.blocks.reduce(np.nanmax, self.loading_percent)
        loadings = []
        if np.isfinite(loading).any():
            loadings.append(line("Loading", self.blocks.times, loading, GREY, decimals=1))
            summary += f" The busiest branch reached {np.nanmax(loading):.0f} % of its rating."
        page.section("Power grid", summary)
        lowest_pu = self.blocks.reduce(np.nanmin, voltage.low)
        traces = self.band("All buses", voltage, BLUE, 4)
        traces.append(line("Lowest", self.blocks.times, lowest_pu, BLUE, decimals=4))
        limits = {f"Lower limit, {low_pu:g} pu": low_pu, f"Upper limit, {high_pu:g} pu": high_pu}
        _show(page, self.chart("Voltage", "pu", traces, limits=limits, height=300))
        imported = self.line("Import", self.import_kw, BLUE, decimals=0)
        _show(
            page,
            self.chart("Power from the upstream grid", "kW", imported, from_zero=True),
            self.chart("Busiest branch", "%", loadings, limits={"Rating": 100}, from_zero=True),
        )
