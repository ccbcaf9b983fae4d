from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from agm_twin.report.placement import place_nodes


def test_a_ring_is_drawn_as_a_circle():
    start = np.arange(12)
    xy = place_nodes(12, start, (start + 1) % 12, np.full(12, 100.0))
    radius = np.hypot(*xy.T)
    assert np.ptp(radius) < 0.01 * radius.mean()


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11), st.floats(0.01, 1e4))))
def test_any_graph_gets_a_place_for_every_node(pipes):
    start, end, length_m = np.reshape([p for p in pipes if p[0] != p[1]], (-1, 3)).T
    xy = place_nodes(12, start.astype(int), end.astype(int), length_m)
    assert pdist(xy).min() > 0.01


def test_no_pipes_cross_in_a_large_tree():
    random = np.random.default_rng(0)
    end = np.arange(1, 700)
    start = np.maximum(end - random.integers(1, 30, len(end)), 0)
    xy = place_nodes(700, start, end, random.uniform(5, 500, len(end))) @ [1, 1j]
    first, second = np.array(list(combinations(range(len(end)), 2))).T
    a, b, c, d = xy[start[first]], xy[end[first]], xy[start[second]], xy[end[second]]

    def straddle(a, b, c, d):
        return ((c - a) * (b - a).conj()).imag * ((d - a) * (b - a).conj()).imag < -1e-9

    assert not np.any(straddle(a, b, c, d) & straddle(c, d, a, b))
