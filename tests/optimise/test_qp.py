import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program, numbers


@given(st.integers(0, 1000))
def test_affine_arrays_compute_what_numpy_computes(seed):
    rng = np.random.default_rng(seed)
    a, b, factor, weights = (rng.normal(size=s) for s in [(3, 4), (4,), (3, 1), (2, 3)])
    program = Program()
    x, y = program.variables(a.shape, a, a), program.variables(b.shape, b, b)
    value = program.solve().value
    assert value(2 - factor * (x - y) / 3) == pytest.approx(2 - factor * (a - b) / 3)
    assert value((x + 1)[::-1, 1:].total()) == pytest.approx((a + 1)[::-1, 1:].sum(axis=0))
    assert value((x + factor).mixed(weights)) == pytest.approx(weights @ (a + factor))
    assert value(Affine.join([factor, x], axis=1)) == pytest.approx(np.hstack([factor, a]))


def two_generators():
    program = Program()
    power = program.variables(2, 0, 100)
    balance = program.constrain(power.total(), 90, 90)
    program.add_cost(power * [10, 13])
    program.add_squares(power, [0.1, 0.05])
    return program, power, balance


def test_two_generators_meet_at_equal_marginal_cost():
    # 10 + 0.2 a = 13 + 0.1 b and a + b = 90.
    program, power, balance = two_generators()
    solution = program.solve()
    assert solution.status == "optimal"
    assert solution.value(power) == pytest.approx([40, 50])
    assert solution.price(balance) == pytest.approx(18)
    assert solution.bound == pytest.approx(solution.cost) == pytest.approx(1335)


def test_a_variable_is_held_at_zero_for_one_solve_only():
    program, power, _ = two_generators()
    assert program.solve(zero=numbers(power)[:1]).value(power) == pytest.approx([0, 90])
    assert program.solve(zero=numbers(power)).status == "infeasible"
    assert program.solve().value(power) == pytest.approx([40, 50])


@given(st.integers(0, 1000), st.integers(1, 12))
def test_the_bound_holds_even_when_the_solver_stops_early(seed, iterations):
    rng = np.random.default_rng(seed)
    rows, costs, limits = rng.normal(size=(8, 6)), rng.normal(size=6), rng.uniform(0.1, 1, 8)
    optimum = linprog(costs, rows, limits, bounds=(-2, 2)).fun
    program = Program()
    x = program.variables(6, -2, 2)
    program.constrain(x.mixed(rows), upper=limits)
    program.add_cost(x * costs)
    solution = program.solve(most_iterations=iterations)
    assert solution.bound <= optimum + 1e-9
    if solution.status == "optimal":
        assert solution.bound == pytest.approx(optimum, abs=1e-5)
    assert program.solve(most_iterations=1).status == "stopped"


def test_a_soft_limit_gives_way_by_just_what_is_needed():
    program = Program()
    x = program.variables(3, [0, 5, 9], [1, 6, 10])
    excess = program.constrain_softly(x, 4, 7, price=2)
    solution = program.solve()
    assert solution.value(excess) == pytest.approx([-3, 0, 2], abs=1e-6)
    assert solution.cost == pytest.approx(10)
