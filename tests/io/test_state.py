import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from agm_twin.core.errors import InputError
from agm_twin.io import state
from agm_twin.io.state import state_from_bytes, state_to_bytes

leaves = st.one_of(
    st.none(),
    st.integers(),
    st.floats(),
    st.text(),
    arrays(st.sampled_from([float, np.float32, np.int64, bool]), array_shapes(min_dims=0)),
)
states = st.recursive(leaves, lambda s: st.lists(s) | st.dictionaries(st.text(), s), max_leaves=8)


@given(states)
def test_a_state_comes_back_as_it_was(value):
    np.testing.assert_equal(state_from_bytes(state_to_bytes({"x": value})), {"x": value})


def test_nothing_is_pickled_or_unpickled():
    with pytest.raises(TypeError, match="cannot hold set"):
        state_to_bytes({"x": {1}})
    archive = io.BytesIO()
    np.savez(archive, index=np.array([{"version": 1, "state": {}}], dtype=object))
    with pytest.raises(InputError, match="not an agm-twin snapshot"):
        state_from_bytes(archive.getvalue())


@given(st.integers(0, 500))
def test_a_file_cut_short_is_called_damaged(size):
    with pytest.raises(InputError, match=r"x\.npz: .*damaged"):
        state_from_bytes(state_to_bytes({"x": np.arange(99.0)})[:size], "x.npz")


def test_a_newer_version_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(state, "VERSION", 2)
        data = state_to_bytes({})
    with pytest.raises(InputError, match="please upgrade"):
        state_from_bytes(data)
