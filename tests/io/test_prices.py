import pandas as pd
import pytest

from agm_twin.core.errors import InputError
from agm_twin.io.prices import read_prices

SMARD = "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;Polen [€/MWh] Origi"
ENTSOE = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)"'


def berlin(text):
    return pd.Timestamp(text, tz="Europe/Berlin")


@pytest.fixture
def hourly(tmp_path):
    def read(lines, start, count, **options):
        (tmp_path / "p.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_prices(tmp_path / "p.csv", berlin(start), **options).mean(0, 3600, count)

    return read


def test_entsoes_27_march_has_23_hours(data):
    path = data / "exports" / "entsoe-2022-03.csv"
    prices = read_prices(path, berlin("2022-03-27"), days=1)
    rows = pd.read_csv(path, index_col=False)
    day = rows[rows.iloc[:, 0].str.startswith("27.03")].iloc[:, 1].dropna()
    assert len(day) == 23 * 4
    assert prices.mean(0, 900, 92) == pytest.approx(day)
    assert prices.end_s == 47 * 3600


def test_smards_27_october_has_25_hours(data):
    path = data / "exports" / "smard-2024-10.csv"
    prices = read_prices(path, berlin("2024-10-27"), days=2)
    assert prices.mean(3600, 3600, 4) == pytest.approx([84.00, 82.23, 80.43, 79.41])
    assert prices.end_s == 49 * 3600
    belgium = read_prices(path, berlin("2024-10-26"), zone="belgien")
    assert belgium.mean(0, 3600, 1) == pytest.approx(88.02)


@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_hour_follows_the_order_of_the_rows(hourly, order):
    hours = [(0, 1, "1.234,50"), (1, 2, "2,00"), (2, 2, "3,00"), (2, 3, "-4,00"), (3, 4, "5,00")]
    rows = [f"27.10.2024 0{a}:00;27.10.2024 0{b}:00;{price};-" for a, b, price in hours]
    assert hourly([SMARD, *rows[::order]], "2024-10-27", 5) == pytest.approx([1234.5, 2, 3, -4, 5])


def test_smard_in_english(hourly):
    lines = [
        "Start date;End date;Belgium [€/MWh] Original;Germany/Luxembourg [€/MWh] Original",
        "Mar 31, 2024 1:00 AM;Mar 31, 2024 3:00 AM;9.00;1,234.50",
        "Mar 31, 2024 3:00 AM;Mar 31, 2024 4:00 AM;9.00;20.25",
    ]
    assert hourly(lines, "2024-03-31 01:00", 2) == pytest.approx([1234.5, 20.25])


def test_entsoes_newer_export_names_the_season_and_the_auction(hourly):
    lines = [
        ENTSOE,
        '"26/10/2025 02:00:00 (CET) - 26/10/2025 03:00:00","BZN|DE-LU","Sequence 1","3"',
        '"26/10/2025 01:00:00 - 26/10/2025 02:00:00 (CEST)","BZN|DE-LU","Sequence 1","1"',
        '"26/10/2025 01:00:00 - 26/10/2025 02:00:00 (CEST)","BZN|DE-LU","Sequence 2","99"',
        '"26/10/2025 02:00:00 (CEST) - 26/10/2025 02:00:00 (CET)","BZN|DE-LU","Sequence 1","2"',
    ]
    assert hourly(lines, "2025-10-26 01:00", 3) == pytest.approx([1, 2, 3])


def test_entsoes_newer_export_may_leave_the_season_out(hourly):
    head = '"MTU (CET/CEST)","Area","Sequence","Day-ahead (EUR/MWh)","Energy Price (EUR/MWh)"'
    rows = [
        f'"27/10/2024 0{a}:00:00 - 27/10/2024 0{b}:00:00","BZN|ES","Without sequence","{price}",""'
        for price, (a, b) in enumerate([(1, 2), (2, 2), (2, 3), (3, 4)])
    ]
    assert hourly([head, *rows], "2024-10-27 01:00", 4) == pytest.approx([0, 1, 2, 3])


def test_an_ambiguous_table_is_told_how_to_mend_itself(hourly):
    """A scenario has no option to settle it."""
    with pytest.raises(InputError, match="Write dates as 2024-01-31"):
        hourly(["time,price_eur_mwh", "01/02/2024 00:00,1", "01/02/2024 01:00,2"], "2024-02-01", 1)


def test_utc_stamps_with_the_day_first_and_a_step_that_changes(hourly):
    spans = [("09:00", "10:00", 8), ("10:00", "10:30", 2), ("10:30", "11:00", 4)]
    rows = [f'"01/10/2025 {a}:00 - 01/10/2025 {b}:00","BZN|FR","","{p}"' for a, b, p in spans]
    lines = [ENTSOE.replace("CET/CEST", "UTC"), *rows]
    assert hourly(lines, "2025-10-01 11:00", 2) == pytest.approx([8, 3])


def test_a_plain_table(hourly):
    lines = ["time,price_eur_mwh", "2024-01-01T00:00Z,10", "2024-01-01T01:00Z,-5"]
    assert hourly(lines, "2024-01-01 01:00", 2) == pytest.approx([10, -5])


def smard(*prices):
    rows = (f"01.02.2024 0{h}:00;01.02.2024 0{h + 1}:00;{p};-" for h, p in enumerate(prices))
    return [SMARD, *rows]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (smard(1, "-", 3), {"days": 0.1}, "no prices .* from 2024-02-01 01:00 CET to .* 02:00"),
        (smard(1, 2), {"days": 1}, "to 2024-02-01 02:00 CET, but the run lasts"),
        (smard(1, 2), {"zone": "Polen"}, "has no prices for Polen"),
        (smard(1, 2), {"zone": "Pohlen"}, "Did you mean 'Polen'"),
        (smard(1, "dear"), {}, "row 3: .* is 'dear'"),
        (smard(1, 2) + smard(7)[1:], {}, "repeats the time of another row"),
        ([SMARD, "31.03.2024 02:00;31.03.2024 03:00;5;-"], {}, "change of clocks skips"),
        ([ENTSOE.replace("EUR", "GBP"), "a,b,c,1"], {}, "in GBP"),
        (["a,b", "1,2"], {}, "neither an ENTSO-E or SMARD export"),
    ],
)
def test_prices_that_cannot_be_used_are_refused(hourly, lines, options, message):
    with pytest.raises(InputError, match=message):
        hourly(lines, "2024-02-01", 1, **options)
