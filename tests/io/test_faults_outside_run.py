"""A published file's fault stops only the run that meets it."""

import pandas as pd
import pytest

from agm_twin import InputError
from agm_twin.io.prices import read_prices
from agm_twin.io.weather import read_weather

HOUR = pd.Timedelta(hours=1)
TIMES = pd.date_range("2024-01-01", periods=20 * 24, freq="h")
FILES = {
    "dwd": ("STATIONS_ID;MESS_DATUM;TT_TU;eor", "433;{b:%Y%m%d%H};{value};eor"),
    "smard": (
        "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh]",
        "{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{value}",
    ),
    "entsoe": (
        "MTU (UTC),Day-ahead Price (EUR/MWh)",
        "{a:%d/%m/%Y %H:%M:%S} - {b:%d/%m/%Y %H:%M:%S},{value}",
    ),
}
FAULTS = {
    "word": lambda line: line(value="oops"),
    "repeat": lambda line: f"{line(value=1)}\n{line(value=2)}",
    "stamp": lambda line: line(value=1).replace("2024", "2x24"),
}


def read(path, form, day):
    start, notes = pd.Timestamp(2024, 1, day, tz="Europe/Berlin" if form == "smard" else "UTC"), []
    if form != "dwd":
        return read_prices(path, start, days=2, notes=notes), notes
    weather = read_weather(path, start, days=2)
    return weather.outdoor_c, weather.notes


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("form", FILES)
def test_a_fault_matters_only_within_the_run(tmp_path, form, fault):
    header, row = FILES[form]
    lines = [row.format(a=time, b=time + HOUR, value=time.hour) for time in TIMES]
    lines[30] = FAULTS[fault](lambda value: row.format(a=TIMES[30], b=TIMES[31], value=value))
    path = tmp_path / "published.csv"
    path.write_text("\n".join([header, *lines, ""]), encoding="utf-8")
    signal, notes = read(path, form, 10)
    assert signal.mean(0, 3600, 48) == pytest.approx(2 * [*range(24)])
    assert any("only the days of the run are read, because of row 3" in note for note in notes)
    with pytest.raises(InputError, match=r"row 3[23]"):
        read(path, form, 2)
