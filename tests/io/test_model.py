import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from agm_twin import InputError, derive, fit, predict, read_model, simulate, write_model
from tests.agm.networks import TWO_SOURCE_FLOWS, inputs, two_sources

# Both are pipe P, which at 2 kg/s has a delay of 3,927 s and turns 80 °C into 77.533 °C.
PAPER, FLOW = (Path(__file__).parent / "samples" / f"model-{f}-v1.json" for f in ("paper", "flow"))


def steady(flow_kg_s):
    columns = {"s.supply_c": 80.0, "a.return_c": 45.0, "a.flow_kg_s": flow_kg_s}
    return pd.DataFrame({"time_s": [0, 900], "ambient_c": 10.0} | columns)


def edited(folder, change, sample=PAPER):
    content = json.loads(sample.read_text())
    change(content)
    (path := folder / "model.json").write_text(json.dumps(content))
    return path


def test_version_1_of_the_papers_form_opens():
    model = read_model(PAPER)
    assert model.delay_s[0, 0] == pytest.approx(3927, abs=0.1)
    assert model.summary()["identified"].all()
    assert predict(model, steady(2.0)).iloc[1, 1:].tolist() == pytest.approx([77.533, 43.766], 2e-5)


@pytest.mark.parametrize(("flow_kg_s", "outlet_c"), [(2.0, 77.533), (5.0, 79.002)])
def test_version_1_of_the_flow_aware_form_opens(flow_kg_s, outlet_c):
    assert predict(FLOW, steady(flow_kg_s))["a.supply_c"][1] == pytest.approx(outlet_c, abs=0.005)


@pytest.mark.parametrize("made_by", ["derive", "fit", "fit with flows"])
def test_a_model_comes_back_from_its_file_unchanged(tmp_path, made_by):
    network = two_sources(wall=2000)
    series = inputs(network, TWO_SOURCE_FLOWS).assign(ambient_c=np.linspace(0, 9, 300))
    if made_by == "derive":
        model = derive(network, series)
    else:
        measured = simulate(network, series).assign(ambient_c=series["ambient_c"])
        measured = measured.filter(regex=r"time_s|ambient_c|^([abc]|s\d)\.")
        model = fit(measured, ["s1", "s2"], form="paper" if made_by == "fit" else "flow")
    write_model(model, path := tmp_path / "model.json")
    pd.testing.assert_frame_equal(predict(path, series), predict(model, series), rtol=1e-13)
    pd.testing.assert_frame_equal(read_model(path).summary(), model.summary())
    assert "pipe" not in path.read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_survives_a_windows_editor(tmp_path, encoding):
    text = PAPER.read_text().replace('"a"', '"Süd"')
    (path := tmp_path / "model.json").write_text(text, encoding, newline="\r\n")
    assert read_model(path).loads == ("Süd",)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.update(version=2), "newer agm-twin"),
        (lambda m: m.pop("format"), "not a model file"),
        (lambda m: m.update(step_s=0), "step_s"),
        (lambda m: m.update(loads=["a", "b"]), "supply.b"),
        (lambda m: m.update(sources=["a"]), "appears twice"),
        (lambda m: m.update(form="flow"), "'sources' is missing"),
        (lambda m: m["supply"]["a"]["from"]["s"].update(taps=[0.5, -0.1]), "taps"),
        (lambda m: m["supply"]["a"]["from"]["s"].update(taps=[float("nan")]), "taps"),
        (lambda m: m["supply"]["a"]["from"]["s"].update(first_lag=10**8), "over the limit"),
    ],
)
def test_a_damaged_model_names_the_file_and_the_cause(tmp_path, change, words):
    with pytest.raises(InputError) as caught:
        read_model(edited(tmp_path, change))
    assert "model.json" in str(caught.value) and words in str(caught.value)


def test_a_damaged_flow_model_is_refused(tmp_path):
    path = edited(tmp_path, lambda m: m["flow"]["loads"]["a"].update(service_kg=-1), FLOW)
    with pytest.raises(InputError, match="service_kg"):
        read_model(path)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b'{\n"format": ', "line 2"), (b"\x80\x04K", "UTF-8"), (b"[" * 10**5, "JSON"), (b"", "JSON")],
    ids=["cut short", "binary", "nested", "empty"],
)
def test_what_is_not_json_is_refused(tmp_path, content, words):
    (path := tmp_path / "model.json").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_model(path)
