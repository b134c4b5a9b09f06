# SPDX-License-Identifier: GPL-3.0-or-later
"""A rate of zero is shown as a bound."""

import numpy as np
import pytest
from scipy import stats

import gdmrelay
from flowgraph_tools import ArraySource, through


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_zero_becomes_the_bound_of_the_frames_since_the_last_error(step):
    rates = np.array([np.nan, 0, 0, 0.25, *[0] * 300], np.float32)
    display = gdmrelay.rate_display(["link"])
    assert display.texts() == ["no frame yet"]
    shown = through(display, ArraySource(rates, step=step)).items
    bounds = stats.beta.ppf(0.95, 1, [1, 2, *range(1, 301)])  # Clopper and Pearson's, one-sided
    np.testing.assert_allclose(shown, [np.nan, *bounds[:2], 0.25, *bounds[2:]], rtol=1e-5)
    assert display.texts() == ["< 9.9e-03 (no error in 300 frames)"]
    display.reset()
    through(display, np.zeros(30, np.float32))
    assert "in 30 frames" in display.texts()[0]
    through(display, np.array([1.5e-7], np.float32))
    assert display.texts() == ["1.50e-07"]


def test_one_name_is_not_taken_for_a_list_of_letters():
    with pytest.raises(ValueError, match="labels must be a list"):
        gdmrelay.rate_display("link")
