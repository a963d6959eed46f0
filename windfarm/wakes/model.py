"""What a farm study needs of a wake model."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike

from dynsys.arguments import Floats, SparseMatrix
from windfarm.layouts.spec import FarmSpec

#: The least and the greatest set-point, for all turbines or for each.
Bounds = tuple[ArrayLike, ArrayLike]
#: From set-points to a value and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]


class Control(NamedTuple):
    """What the set-points are, such as induction factors or yaw angles."""

    greedy: float  # where a turbine alone makes the most power
    bounds: tuple[float, float]  # the default range
    limits: tuple[float, float]  # the widest range that has a meaning
    starts: tuple[float, ...]  # where to search from for the optimum; the first wins a tie


#: Greedy is Betz's value, and the bounds are the thesis's. The power is not concave, and is flat
#: where a wake has stopped the wind, so the search starts from both ends.
INDUCTION = Control(greedy=1 / 3, bounds=(0.1, 0.5), limits=(0, 1), starts=(1 / 3, 0.1))
#: Degrees, counter-clockwise from above. A wake can be steered to either side, or not at all.
YAW = Control(greedy=0.0, bounds=(-25, 25), limits=(-60, 60), starts=(0.0, 15.0, -15.0))


class WakeModel(Protocol):
    """The steady wakes of one farm in one wind. A plant hands its own out as ``wakes``.

    1. Set-points are float64, one for each turbine. The plant has checked them.
    2. Policies, studies and maps may use all of this; a model-free scheme gets only the powers.
    3. ``park`` holds the thesis's model. ``flow`` holds one for any `Wake`, with real turbines.
    4. A plant that changes in time declares its breakpoints, and gives the steady plant of each
       moment to be measured against, as `ChangingParkPlant.at` does.
    """

    farm: FarmSpec
    wind_direction: float
    wind_speed: float
    control: Control

    @property
    def name(self) -> str:
        """For headings."""

    def speeds(self, set_points: Floats, points: Floats | None = None) -> Floats:
        """The wind speed at each rotor, or at points given as rows east and north."""

    def limited_totals(self, set_points: Floats, wind_speeds: Floats) -> Floats:
        """The farm's watts at each free wind speed, with cut-in, cut-out and rated power."""

    def objective(self) -> Objective:
        """The farm's power, on any scale that makes a turbine's of order one."""

    def working_bounds(self, gusts: float = 0.0) -> tuple[Floats, Floats]:
        """The default bounds, less what each turbine knows to have no effect on it.

        It knows that from the speeds that it measures under the greedy policy, in gusts of this
        intensity.
        """

    def influence(self) -> SparseMatrix:
        """Entry [j, i] is true if the set-point of i moves the power of j."""
