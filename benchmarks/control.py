"""The built-in controllers against the heating curve. Run: python -m benchmarks.control [NAME ...]

A name is a standard case, or `fortnights` for the released `town`. By default it runs the
fortnights and every standard case but the seasons. It prints the rows of docs/bench.md's tables.
"""

import sys

from agm_twin import Twin
from agm_twin.control.kpis import PENALTIES_EUR
from agm_twin.control.savings import saving
from agm_twin.io.bundled import bundled, earlier_editions, standard_cases
from agm_twin.twin.best_plan import PlanSearch, TwinWithoutAgm

RULES = ("constant", "feedback", "price-follower")
FORTNIGHTS = ("2026-11-02", "2026-01-12", "2026-03-02")
KEEP_MEAN = {"controller.options.keep_mean": True}
FAIR = "saving_equal_rooms_percent"
# A saving is marked if the service is worse than the curve's by more than `compare` lets pass.
MARKS = dict(zip(PENALTIES_EUR, "dug", strict=True))
LEAST_WORSE = 0.005


def figures(twin: Twin, actions=()) -> dict:
    actions = iter(actions)
    while not twin.done:
        twin.step(next(actions, None))
    return twin.kpis()


def cell(kpis: dict, curve: dict) -> str:
    worse = "".join(mark for key, mark in MARKS.items() if kpis[key] > curve[key] + LEAST_WORSE)
    return f"{saving(kpis, curve)[FAIR]:z.1f} {worse}".strip().replace("-", "−")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def standard_case(name: str) -> None:
    """Gives what `compare` does. Controllers that never look at the AGM run without it."""
    curve = figures(TwinWithoutAgm(name))
    rules = [figures(TwinWithoutAgm(name, controller=rule)) for rule in RULES]
    mpc = figures(Twin(name, controller="mpc", settings=KEEP_MEAN))
    search = PlanSearch(name)
    best = figures(search, search.best_plan())
    share = saving(mpc, curve)[FAIR] / saving(best, curve)[FAIR]
    cells = (cell(kpis, curve) for kpis in (*rules, mpc, best))
    row(f"`{name}`", f"{curve['cost_eur']:,.0f}", *cells, f"{100 * share:.0f}")


def fortnights() -> None:
    today = bundled()["town"] / "scenario.toml"
    released = (earlier_editions(today) or [today])[0]
    totals = []
    for start in FORTNIGHTS:
        settings = {"start": f"{start}T00:00:00", "events": [], "predictor.frozen": False}
        curve = figures(TwinWithoutAgm(released, settings=settings))
        mpc = figures(Twin(released, controller="mpc", settings=settings | KEEP_MEAN))
        shares = saving(mpc, curve)
        causes = (
            shares[f"saving_{c}_percent"] for c in ("losses", "pumping", "prices", "stored_heat")
        )
        warmer_k = mpc["mean_indoor_c"] - curve["mean_indoor_c"]
        cost = f"{curve['cost_eur']:,.0f}"
        row(
            start,
            cost,
            cell(mpc, curve),
            *(f"{share:z.1f}" for share in causes),
            f"{warmer_k:+.2f}",
        )
        totals.append((curve["cost_eur"], shares[FAIR]))
    cost_eur = sum(eur for eur, _ in totals)
    row(
        "Together",
        f"{cost_eur:,.0f}",
        f"{sum(eur * share for eur, share in totals) / cost_eur:.1f}",
    )


if __name__ == "__main__":
    short = [name for name in standard_cases() if "-season-" not in name]
    for name in sys.argv[1:] or ["fortnights", *short]:
        if name == "fortnights":
            fortnights()
        else:
            standard_case(name)
