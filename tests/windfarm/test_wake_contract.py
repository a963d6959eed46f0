"""What is written against `WakeModel` works on a model that is not Park's."""

import numpy as np
import pytest

import windfarm
from dynsys import InputError
from windfarm.wakes.model import Control
from windfarm.wakes.optimum import optimal_set_points
from windfarm.wakes.wake_map import draw_wakes


class YawedPair:
    """The first turbine's yaw γ costs it (γ/20)², and gives the second γ/20: best at 10°."""

    farm = windfarm.Farm([0, 500], [0, 0], 80).spec
    wind_direction, wind_speed = 270.0, 8.0
    control = Control("yaw", greedy=0.0, bounds=(-25, 25), limits=(-90, 90), starts=(-5.0, 5.0))

    def speeds(self, set_points, points):
        return np.where(points[0] > 0, 6.0, 8.0)

    search_tolerance = 1e-15

    def restart_from(self, set_points, bounds):
        return None

    def greedy_if_unreached(self, set_points, greedy):
        return set_points

    def objective(self):
        gain = np.array([1.0, 0.0])
        return lambda yaw: (gain @ yaw / 20 - yaw @ yaw / 400, gain / 20 - yaw / 200)


@pytest.mark.parametrize(("bounds", "best"), [((-25, 25), [10, 0]), ((-4, 4), [4, 0])])
def test_the_optimum_is_sought_in_the_models_own_set_points(bounds, best):
    np.testing.assert_allclose(optimal_set_points(YawedPair(), bounds), best, atol=1e-5)


def test_bounds_are_checked_against_the_models_limits():
    with pytest.raises(InputError, match="-90 ≤ lower ≤ upper ≤ 90"):
        optimal_set_points(YawedPair(), (-100, 0))


def test_the_wake_map_shows_the_models_speeds():
    image = draw_wakes(YawedPair(), np.zeros(2), None, None).images[0].get_array()
    assert (image[0, 0], image[0, -1]) == (8.0, 6.0)
