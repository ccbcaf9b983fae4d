import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

from agm_twin.core.errors import InputError
from agm_twin.network.pipe_types import SIZES, PipeType, figures_of


def test_a_size_gives_the_bore_and_the_steel_of_the_standard():
    figures = figures_of(PipeType(dn=100))
    assert figures.diameter_m == pytest.approx(0.1071)
    # Tables of steel tubes give 9.83 kg/m for 114.3 x 3.6, and steel holds 460 J/(kg K).
    assert figures.wall_j_per_m_k == pytest.approx(9.83 * 460, rel=0.01)


@pytest.mark.parametrize(
    ("dn", "series", "catalogue"),
    [(25, 1, 0.1564), (50, 2, 0.1763), (100, 1, 0.2543), (100, 3, 0.1905), (300, 2, 0.3284)],
)
def test_losses_are_near_those_of_the_isoplus_catalogue(dn, series, catalogue):
    loss = figures_of(PipeType(dn=dn, series=series, soil_w_per_m_k=1.2)).loss_w_per_m_k
    assert loss == pytest.approx(catalogue, rel=0.08)


def test_a_bare_pipe_in_the_air_loses_through_its_surface():
    pipe = PipeType(diameter_m=0.05, wall_mm=3, insulation_mm=0, laying="air")
    assert figures_of(pipe).loss_w_per_m_k == pytest.approx(25 * math.pi * 0.056, rel=0.005)


def finite_volumes(offset_m, radius_m, foam_x_m, foam_m, depth_m):
    """One pipe's loss per kelvin, on a grid over the half plane beside the plane of symmetry."""
    fine, coarse = np.full(150, 0.002), 0.002 * 1.25 ** np.arange(38)
    dx = np.r_[fine, coarse]
    up = np.r_[fine[:60], np.full(40, (depth_m - 0.12) / 40)]
    dy = np.r_[up[::-1], fine[:60], coarse]
    x, y = np.meshgrid(dx.cumsum() - dx / 2, dy.cumsum() - dy / 2 - depth_m)
    hot = (np.hypot(x - offset_m, y) < radius_m).ravel()
    k = np.where(np.hypot(x - foam_x_m, y) < foam_m, 0.027, 1.5)
    k[hot.reshape(k.shape)] = 1e3
    across, down = dx / 2 / k / dy[:, None], dy[:, None] / 2 / k / dx
    cell = np.arange(k.size).reshape(k.shape)
    one = np.r_[cell[:, :-1].ravel(), cell[:-1].ravel()]
    other = np.r_[cell[:, 1:].ravel(), cell[1:].ravel()]
    g = 1 / np.r_[(across[:, :-1] + across[:, 1:]).ravel(), (down[:-1] + down[1:]).ravel()]
    links = sparse.coo_array((g, (one, other)), (k.size, k.size))
    links = links + links.T
    surface = np.zeros(k.size)
    surface[cell[0]] = 1 / (down[0] + 0.0685 / dx)
    matrix = sparse.diags_array(links.sum(axis=1) + surface) - links
    return 1 / spsolve(matrix.tocsc(), hot / hot.sum())[hot].mean()


@pytest.mark.parametrize(
    ("laying", "geometry"),
    [
        ("twin", (0.04015, 0.03015, 0, 0.1125, 0.9125)),
        ("buried", (0.17, 0.03015, 0.17, 0.07, 0.87)),
    ],
)
def test_buried_pairs_match_a_numerical_solution(laying, geometry):
    loss = figures_of(PipeType(dn=50, laying=laying, jacket_mm=0)).loss_w_per_m_k
    assert loss == pytest.approx(finite_volumes(*geometry), rel=0.025)


@given(st.sampled_from(SIZES[1:12]), st.sampled_from(["buried", "air", "twin"]))
def test_a_thicker_series_loses_less_and_a_bore_finds_its_size(dn, laying):
    one, two, three = (figures_of(PipeType(dn=dn, series=n, laying=laying)) for n in (1, 2, 3))
    assert one.loss_w_per_m_k > two.loss_w_per_m_k > three.loss_w_per_m_k > 0
    by_bore = figures_of(PipeType(diameter_m=two.diameter_m, laying=laying))
    assert by_bore.loss_w_per_m_k == pytest.approx(two.loss_w_per_m_k)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dn": 50, "insulation_mm": 0.04}, "insulation_mm is 0.04"),
        ({"dn": 100, "casing_mm": 110}, "does not fit"),
        ({"dn": 400, "laying": "twin"}, "up to DN 200"),
        ({"dn": 50, "series": 4}, "series is 4"),
        ({}, "no size"),
    ],
)
def test_a_pipe_that_cannot_be_built_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        figures_of(PipeType(**given))
