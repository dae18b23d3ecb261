"""Nearest neighbours on another grid, against SciPy."""

from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import affine_transform

from natica.geometry.volume import Grid


@given(
    st.tuples(*[st.sampled_from([-3, -2, -0.5, 0.5, 1, 1.5, 2])] * 3),
    st.tuples(*[st.integers(-12, 24)] * 3),
)
def test_a_grid_along_the_same_axes_takes_the_nearest_voxels(steps, quarters):
    values = np.arange(1, 211, dtype=np.int16).reshape(5, 6, 7)
    values.flags.writeable = False
    affine = np.diag([*steps, 1.0])
    affine[:3, 3] = np.divide(quarters, 4)
    found = Grid.of((4, 8, 3), affine).resample(values, Grid.of(values.shape, np.eye(4)), Path())
    expected = affine_transform(values, affine, 0, (4, 8, 3), order=0, mode="grid-constant")
    np.testing.assert_array_equal(found, expected, strict=True)
