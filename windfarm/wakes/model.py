"""What plants, controllers and studies need of a wake model."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple, Protocol

from numpy.typing import ArrayLike

from dynsys.arguments import Floats, SparseMatrix, as_bounds
from dynsys.errors import InputError
from windfarm.site.geometry import FarmSpec

ControlName = Literal["induction", "yaw"]
#: The least and the greatest set-point as a user gives them, for all turbines or for each.
Bounds = tuple[ArrayLike, ArrayLike]
#: The same once they are checked, with an entry for each turbine.
CheckedBounds = tuple[Floats, Floats]
#: From set-points to a value and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]


class Control(NamedTuple):
    """What the set-points are: induction factors or yaw angles."""

    name: ControlName
    greedy: float  # where a turbine alone makes the most power
    bounds: tuple[float, float]  # the default range
    limits: tuple[float, float]  # the widest range that has a meaning
    starts: tuple[float, ...]  # where to search from for the optimum; the first wins a tie

    @property
    def steers(self) -> bool:
        """Whether the set-points are yaw angles."""
        return self.name == "yaw"


#: Greedy is Betz's value, and the bounds are the thesis's. The power is not concave, and is flat
#: where a wake has stopped the wind, so the search starts from both ends.
INDUCTION = Control(
    "induction", greedy=1 / 3, bounds=(0.1, 0.5), limits=(0, 1), starts=(1 / 3, 0.1)
)
#: Degrees, counter-clockwise from above. A wake can be steered to either side, or not at all.
YAW = Control("yaw", greedy=0.0, bounds=(-25, 25), limits=(-60, 60), starts=(0.0, 15.0, -15.0))


class WakeModel(Protocol):
    """The steady wakes of one farm in one wind. A steady plant hands its own out as ``wakes``.

    1. Set-points are float64, one for each turbine. The plant has checked them.
    2. Policies, studies and maps may use all of this; a model-free scheme gets only the powers.
    3. `ParkWakes` is the thesis's model, on kernels of its own that are about 30 times as fast as
       the general ones. `FlowWakes` serves any `Wake`, with real turbines.
    """

    farm: FarmSpec
    wind_direction: float
    wind_speed: float
    control: Control

    @property
    def name(self) -> str:
        """For headings."""

    @property
    def arguments(self) -> Mapping[str, object]:
        """Those of its plant that choose the model, whatever the wind."""

    @property
    def running(self) -> Floats:
        """For each turbine 1, or 0 if it is offline."""

    @property
    def keeps_to_limits(self) -> bool:
        """Whether the plant's power keeps to cut-in, cut-out and rated power."""

    @property
    def search_tolerance(self) -> float:
        """The relative gain in power at which a search for the optimum ends."""

    def speeds(self, set_points: Floats, points: Floats | None = None) -> Floats:
        """The wind speed at each rotor, or at points given as rows east and north."""

    def total_and_gradient(self, set_points: Floats) -> tuple[float, Floats]:
        """The farm's watts, and their derivative by each set-point."""

    def limited_totals(self, set_points: Floats, wind_speeds: Floats) -> Floats:
        """The farm's watts at each free wind speed, with cut-in, cut-out and rated power."""

    def objective(self) -> Objective:
        """The farm's power, on any scale that makes a turbine's of order one."""

    def restart_from(self, set_points: Floats, bounds: CheckedBounds) -> Floats | None:
        """Where a search that ended at these set-points may find more; None if nowhere."""

    def greedy_if_unreached(self, set_points: Floats, greedy: Floats) -> Floats:
        """The set-points, with the greedy one for each turbine that stays below its own."""

    def working_bounds(self, gusts: float = 0.0) -> CheckedBounds:
        """The default bounds, less what each turbine knows to have no effect on it.

        It knows that from the speeds that it measures under the greedy policy, in gusts of this
        intensity.
        """

    def influence(self) -> SparseMatrix:
        """Entry [j, i] is true if the set-point of i moves the power of j."""


def checked_bounds(bounds: Bounds | None, wakes: WakeModel) -> CheckedBounds:
    """The least and the greatest set-point of each turbine; by default the control's."""
    given = wakes.control.bounds if bounds is None else bounds
    lower, upper = as_bounds(given, (len(wakes.farm.names),))
    least, most = wakes.control.limits
    if (bad := (lower < least) | (upper > most)).any():
        shown = f"({lower[bad][0]:g}, {upper[bad][0]:g})"
        raise InputError(f"bounds need {least:g} ≤ lower ≤ upper ≤ {most:g}, got {shown}.")
    return lower, upper


def seeking_bounds(bounds: Bounds | None, wakes: WakeModel, gusts: float = 0.0) -> CheckedBounds:
    """The bounds for a model-free method, which cannot leave a range where nothing responds."""
    if bounds is None:
        return wakes.working_bounds(gusts)
    return checked_bounds(bounds, wakes)
