"""How many times as fast as the last release the twin is, at what users wait for.

    python -m benchmarks.twin_speed [--release PYTHON] [--only NAME] [--days 7] [--rounds 2]

Each figure is CPU time in a process of its own, with the kernels already compiled. The release and
this checkout take turns, and the best round of each counts.
"""

import argparse
import os

import numpy

import agm_twin
from benchmarks.installed import add_release_option, measure, release_python


def gym_steps(steps):
    """Only the steps are timed, not the making of the environment."""
    import time

    env = agm_twin.make_env("town")
    env.reset(seed=1)
    actions = numpy.random.default_rng(0).uniform(-1, 0, (steps, 1))
    began_s = time.process_time()
    rewards = [env.step(action)[1] for action in actions]
    return {"own_s": time.process_time() - began_s, "cost_eur": -sum(rewards)}


def command(days, controller="heating-curve", scenario="town"):
    """All of `agm-twin run`, from the imports to the tables and the report."""
    import json
    import resource
    import subprocess
    import sys

    arguments = ["run", scenario, "-o", "out", "--days", str(days), "--controller", controller]
    program = "from agm_twin.cli import main; main()"
    isolated = ["-I"] * sys.flags.isolated
    subprocess.run(
        [sys.executable, *isolated, "-c", program, *arguments], check=True, capture_output=True
    )
    with open("out/kpis.json", encoding="utf-8") as file:  # noqa: PTH123
        cost_eur = json.load(file)["cost_eur"]
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return {"cost_eur": cost_eur, "peak_mb": peak / 1e6 * (1 if sys.platform == "darwin" else 1024)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_release_option(parser)
    parser.add_argument("--only", choices=["gym", "run", "mpc", "city"], action="append")
    parser.add_argument("--days", type=float, default=7, help="under mpc, and of city")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--warm", action="store_true", help="both have compiled their kernels")
    arguments = parser.parse_args()
    cases = {
        "gym": (gym_steps, {"steps": 672}, {"steps": 2}),
        "run": (command, {"days": 14}, None),
        "mpc": (command, {"days": arguments.days, "controller": "mpc"}, None),
        "city": (command, {"days": arguments.days, "scenario": "city"}, None),
    }
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed release has its bytecode
    with release_python(arguments.release) as release:
        for python in () if arguments.warm else (release, None):
            measure(command, {"days": 2, "controller": "mpc"}, python=python)
        print("      release, s  ours, s  times as fast  release, EUR   ours, EUR  MB of each")
        for name in arguments.only or cases:
            function, given, warm_up = cases[name]
            times_s, (costs_eur, peaks_mb) = numpy.empty((arguments.rounds, 2)), numpy.empty((2, 2))
            for turn, side in numpy.ndindex(times_s.shape):
                python = (release, None)[side]
                cpu_s, values = measure(function, given, python=python, warm_up=warm_up)
                times_s[turn, side] = values.get("own_s", cpu_s)
                costs_eur[side] = values["cost_eur"]
                peaks_mb[side] = values.get("peak_mb", numpy.nan)
            theirs_s, ours_s = times_s.min(axis=0)
            print(
                f"{name:6}{theirs_s:10.2f}{ours_s:9.2f}{theirs_s / ours_s:15.1f}"
                f"{costs_eur[0]:14,.0f}{costs_eur[1]:12,.0f}{peaks_mb[0]:6.0f}{peaks_mb[1]:6.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
