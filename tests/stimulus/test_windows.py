import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from natica.stimulus.signal import Signal
from natica.stimulus.windows import tile, window_means

RAMP = Signal(("ramp",), np.arange(10.0)[:, None], start=0.5, step=1.0)


def test_a_window_averages_what_it_covers():
    means = window_means(RAMP, np.array([0, 1.5, 8]), 4)
    np.testing.assert_allclose(means[:, 0], [1.5, (0.5 + 2 + 3 + 4 + 2.5) / 4, 8.5])


def test_samples_at_the_volumes_stay_where_they_are():
    onsets, duration = tile(Signal(("x",), np.ones((3, 1)), start=0.0, step=2.0), 2.0)
    assert (onsets.tolist(), duration) == ([0, 2, 4], 0)


@given(st.floats(0.1, 12))
def test_rows_start_at_zero_and_cover_the_signal(seconds):
    onsets, duration = tile(RAMP, seconds)
    assert onsets[0] == 0 and onsets[-1] < 10 <= onsets[-1] + duration + 0.051
