"""The yaw's controller, without processes."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from mfc_planner.ros.sampler.yaw import RAMP_SECONDS, turn


def there_and_back(dt):
    """Along y for 10 s, back for 10 s, and then 4 s of hover with a tremor."""
    times = np.arange(0, 24 + dt / 2, dt)
    y = np.maximum(10 - np.abs(times - 10), 0)
    return np.stack([1e-5 * np.sin(50 * times), y, 0 * y], axis=-1)[None], times


@pytest.mark.parametrize("dt", [0.02, 0.1, 0.5, 2.0])
@pytest.mark.parametrize("start", [(0.0, 0.0), (-3.0, -1.0), (40.0, 0.6)])
def test_the_yaw_is_the_integral_of_a_bounded_rate_and_comes_round(dt, start):
    paths, times = there_and_back(dt)
    (yaws,), (rates,) = turn(paths, dt, np.array(start)[:, None], 1.0)
    assert (yaws[0], rates[0], rates[-1]) == (*start, 0.0)
    assert np.diff(yaws) == pytest.approx((rates[1:] + rates[:-1]) / 2 * dt)
    assert np.abs(rates).max() <= 1 and np.abs(np.diff(rates)).max() <= dt / RAMP_SECONDS + 1e-9
    assert np.sin(np.interp([8, 18, 24], times, yaws)) == pytest.approx([1, -1, -1], abs=1e-3)


def test_a_rate_of_zero_holds_the_yaw():
    yaws, rates = turn(there_and_back(0.1)[0], 0.1, np.array([[0.7], [0.0]]), 0.0)
    assert (yaws == 0.7).all() and not rates.any()
