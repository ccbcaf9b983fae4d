"""Pin a release: record its public surface, and let it write samples of what users store.

    RELEASE/bin/python tools/pin_release.py DOCS

Run it with the Python that the release is installed in; DOCS is that release's `docs/`. It writes
`tests/released/VERSION.txt` and `VERSION.zip`, which the tests hold every later release to.
"""

import inspect
import json
import platform
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pydantic
import typer

import agm_twin
import agm_twin.cosim
from agm_twin.cli import app
from agm_twin.io.bundled import bundled
from agm_twin.io.state import state_to_bytes

TESTS = Path(__file__).parents[1] / "tests"
SCENARIO = """\
version = 1
start = 2026-01-12T00:00:00
days = 5
step = "1h"
seed = 3
buildings = { table = "buildings.csv" }
predictor = { horizon = "3h", frozen = true }
grid = { buses = 4 }
events = [{ at = "94h", lasts = "6h", kind = "trip", unit = "chp" }]

[[plants]]
source = "plant"
chp = [{ name = "chp", heat_kw = 200 }]
heat_pump = [{ name = "heat-pump", heat_kw = 200 }]
boiler = [{ name = "boiler", heat_kw = 900 }]
tank = { name = "tank", capacity_kwh = 1500, heat_kw = 300 }
"""
FILES = {
    "scenario.toml": SCENARIO,
    "nodes.csv": "id,kind\nplant,source\nfork,junction\na,load\nb,load\n",
    "pipes.csv": "id,from,to,length_m,diameter_m,loss_w_per_m_k,wall_j_per_m_k\n"
    "main,plant,fork,1500,0.1,0.25,4000\nto-a,fork,a,400,0.07,0.2,0\nto-b,fork,b,900,0.07,0.2,0\n",
    "buildings.csv": "id,design_kw\na,400\nb,300\n",
    "service.toml": 'sources = ["plant"]\nstep = "1h"\nhorizon = "3h"\n',
}
CONTROLLERS = ("heating-curve", "feedback", "price-follower", "mpc")
CHECKPOINT_ROWS = 96  # by then the predictor has a model, and `mpc` a plan


def signature(name, function):
    """How it can be called. A later release may make an argument optional, but not required."""
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        yield f"{name} takes {parameter.name}"
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{name} takes {parameter.name} in place {position}"
        if parameter.default is parameter.empty:
            yield f"{name} requires {parameter.name}"
        elif isinstance(parameter.default, str | int | float | None):
            yield f"{name} has the default {parameter.name}={parameter.default!r}"


def members(name, thing, is_documented):
    for member in filter(is_documented, {*dir(thing)} - {*dir(pydantic.BaseModel), *dir(tuple)}):
        yield f"{name} has {member}"
        if inspect.ismethod(getattr(thing, member)):
            yield from signature(f"{name}.{member}", getattr(thing, member))


def keys(name, content):
    """The columns of a table, or the keys of nested JSON."""
    for key in content:
        yield f"{name} holds {key}"
        if isinstance(content, dict) and isinstance(content[key], dict) and not key.endswith("_h"):
            yield from keys(f"{name} {key}", content[key])


def folder_facts(name, folder):
    for file in folder.glob("*.*"):
        yield f"{name} writes {file.name}"
        if file.suffix in (".parquet", ".csv"):
            read = pd.read_parquet if file.suffix == ".parquet" else pd.read_csv
            yield from keys(f"{name} {file.name}", read(file))
        elif file.name in ("kpis.json", "timing.json"):
            yield from keys(f"{name} {file.name}", json.loads(file.read_bytes()))


def command_facts():
    for name, command in typer.main.get_command(app).commands.items():
        for position, option in enumerate(command.params):
            is_flag = option.opts[0].startswith("-")
            for flag in [*option.opts, *option.secondary_opts] if is_flag else [f"#{position}"]:
                yield f"agm-twin {name} takes {flag}"
                if option.required:
                    yield f"agm-twin {name} requires {flag}"


def simulator_facts():
    for name in agm_twin.cosim.__all__:
        meta = getattr(agm_twin.cosim, name)().meta
        yield f"{name} is {meta['type']}"
        for model, about in meta["models"].items():
            public = [a for a in [*about["params"], *about["attrs"]] if "checkpoint" not in a]
            yield from keys(f"{name} {model}", public)


@contextmanager
def serving(config):
    """`ask(route, body)` of a service on loopback. It waits until the service can answer."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(route, body=None):
        headers, deadline = {"Content-Type": "application/json"}, time.monotonic() + 120
        request = urllib.request.Request(f"http://{address}{route}", body, headers)
        while time.monotonic() < deadline and service.poll() is None:
            with suppress(OSError), direct.open(request) as answer:
                return answer.read().decode()
            time.sleep(0.2)
        raise TimeoutError(f"the service does not answer {route}")

    command = [sys.executable, "-P", "-m", "agm_twin", "serve", config, "--listen", address]
    with subprocess.Popen(command) as service:
        try:
            yield ask
        finally:
            service.terminate()


def service_facts(folder, measured):
    """Leaves the service's database and its snapshot in `folder`."""
    with serving(folder / "service.toml") as ask:
        ask("/v1/readings", measured.to_json(orient="records", date_format="iso").encode())
        ask("/v1/model")
        ask("/")
        for route, methods in json.loads(ask("/openapi.json"))["paths"].items():
            for method, about in methods.items():
                names = [parameter["name"] for parameter in about.get("parameters", [])]
                yield from keys(f"{method.upper()} {route}", ["an answer", *names])
        for route in ("/v1/forecast", "/v1/health", "/v1/readings?sensor=a.supply_c"):
            yield from keys(route, json.loads(ask(route)))
        yield from keys("/metrics", re.findall(r"^# TYPE (\w+)", ask("/metrics"), re.MULTILINE))


def surface(folder, is_documented=lambda name: True):
    """All that a program may rely on, as sentences. The commands leave their files in `folder`."""
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    run = agm_twin.run(folder, folder / "results")
    replay = agm_twin.replay(run.measured, "plant", folder / "replay", horizon="3h")
    model = agm_twin.fit(run.measured, "plant")
    dispatch = agm_twin.dispatch(TESTS / "scenario" / "dispatch_version_1", folder / "dispatch")
    twin = agm_twin.Twin(folder)
    now, predictor = twin.step(), agm_twin.Predictor(["plant"], ["a"], 3600)
    things = {
        "run()": run,
        "replay()": replay,
        "dispatch()": dispatch,
        "check()": agm_twin.check(folder / "scenario.toml"),
        "convert()": agm_twin.convert(folder, folder / "network.geojson"),
        "AggregateModel": model,
        "Network": agm_twin.read_network(folder),
        "Predictor": predictor,
        "Twin": twin,
        "Controller": agm_twin.Controller(),
        "Action": agm_twin.Action(80),
        "Observation": now,
        "Observation.site": now.site,
        "Observation.site.plants[]": now.site.plants[0],
        **{f"Observation.site {unit.kind}": unit for unit in now.site.plants[0].units},
        "Observation.agm": now.agm,
        "Observation.agm.forecast": now.agm.forecast,
    }
    tables = {
        "AggregateModel.summary()": model.summary(),
        "predict()": agm_twin.predict(model, run.measured),
        "forecast()": agm_twin.forecast(model, run.measured),
        "simulate()": agm_twin.simulate(folder, run.measured.dropna()[:3]),
        "compare()": agm_twin.compare(folder, ["constant"], folder / "compared", days=0.25),
        "Twin.kpis()": twin.kpis(),
    }
    facts = {*command_facts(), *simulator_facts(), *service_facts(folder, run.measured)}
    for name in agm_twin.__all__:
        facts.add(f"agm_twin has {name}")
        if not name.endswith("Error"):
            facts.update(signature(name, getattr(agm_twin, name)))
    for name, thing in things.items():
        facts.update(members(name, thing, lambda m: m[0] != "_" and is_documented(m)))
    for name, table in tables.items():
        facts.update(keys(name, table))
    for name in ("results", "replay", "dispatch", "compared"):
        facts.update(folder_facts(name, folder / name))
    return facts


def write_states(folder):
    """For each controller an interrupted run, the same run unbroken, and a twin's snapshot."""

    def interrupt(rows, _):
        if rows > CHECKPOINT_ROWS:
            raise KeyboardInterrupt

    for name in CONTROLLERS:
        with suppress(KeyboardInterrupt):
            agm_twin.run(folder, folder / name, controller=name, progress=interrupt)
        unbroken = agm_twin.run(folder, controller=name)
        unbroken.series.to_parquet(folder / f"{name}.parquet")
        twin = agm_twin.Twin(folder, controller=name)
        for _ in range(CHECKPOINT_ROWS):
            twin.step()
        (folder / f"{name}.twin").write_bytes(state_to_bytes(twin.snapshot()))
    names = [name for name in bundled() if name != "six-bus"]  # that one is for dispatch
    about = {
        "platform": f"{platform.system()} {platform.machine()}",
        "bundled": {n: agm_twin.Twin(n, settings={"days": 1}).snapshot()["of"] for n in names},
    }
    (folder / "about.json").write_text(json.dumps(about), encoding="utf-8")


def main(docs):
    text = "\n".join(page.read_text("utf-8") for page in Path(docs).glob("*.md"))
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))
    pin = TESTS / "released" / agm_twin.__version__
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        facts = surface(folder, set(re.findall(r"\w+", code)).__contains__)
        write_states(folder)
        for page in folder.glob("*/report.html"):  # large, and never read back
            page.unlink()
        shutil.make_archive(str(pin), "zip", folder)
    Path(f"{pin}.txt").write_text("\n".join(sorted(facts)) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
