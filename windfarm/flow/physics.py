"""The choices that all plants of this package share: the wake, the control and the air."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypedDict

from dynsys.arguments import as_number
from dynsys.errors import InputError
from windfarm.flow.gaussian import GAUSSIAN
from windfarm.flow.kernels import Flow, Kernels, kernels_for
from windfarm.flow.pairs import pairs_of
from windfarm.flow.park import park_wake
from windfarm.flow.rotors import greedy_induction, rotors_of
from windfarm.flow.wake import BUILT_IN, Wake
from windfarm.layouts.spec import FarmSpec
from windfarm.park.plant import WAKE_EXPANSION
from windfarm.wakes.model import INDUCTION, YAW, Control

ControlName = Literal["induction", "yaw"]
TURBULENCE = 0.06
_MOST_TURBULENCE = 0.5


class PhysicsArguments(TypedDict):
    """The arguments of a plant that make its `Physics`."""

    wake: str | Wake
    control: ControlName
    turbulence: float
    wake_expansion: float | None
    air_density: float


class Physics(NamedTuple):
    """Those arguments, checked, for one farm."""

    farm: FarmSpec
    wake: Wake
    arguments: PhysicsArguments

    @property
    def steers(self) -> bool:
        """Whether the set-points are yaw angles."""
        return self.arguments["control"] == "yaw"

    @property
    def control(self) -> Control:
        """A real turbine cannot pass its curve, so its greedy induction lies on a bound."""
        if self.steers or not self.farm.turbines:
            return YAW if self.steers else INDUCTION
        greedy = greedy_induction(self.farm)
        least = min(INDUCTION.bounds[0], greedy)
        return INDUCTION._replace(greedy=greedy, bounds=(least, greedy), starts=(greedy, least))

    @property
    def kernels(self) -> Kernels:
        """Those of the wake model."""
        return kernels_for(self.wake.deficit)

    def flow(self, directions: Sequence[float]) -> Flow:
        """The farm's wakes for wind from each direction."""
        ambient = self.arguments["turbulence"]
        pairs = pairs_of(self.farm, self.wake, ambient, directions)
        return Flow(pairs, rotors_of(self.farm, self.arguments["air_density"]), ambient)


def checked_physics(
    farm: FarmSpec,
    wake: str | Wake | None,
    control: ControlName,
    turbulence: float,
    wake_expansion: float | None,
    air_density: float,
) -> Physics:
    """Without a wake, yaw gets the Gaussian one, and induction Park's."""
    if control not in ("induction", "yaw"):
        raise InputError(f'control must be "induction" or "yaw", got {control!r:.60}.')
    if not isinstance(wake, Wake):
        wake = BUILT_IN[control == "yaw"] if wake is None else str(wake).casefold()
        if wake not in BUILT_IN:
            raise InputError(f'wake must be "park", "gaussian" or a Wake, got {wake!r:.60}.')
    if wake == "park":
        given = WAKE_EXPANSION if wake_expansion is None else wake_expansion
        wake_expansion = as_number(given, "wake_expansion", sign="non-negative")
        model = park_wake(wake_expansion)
    elif wake_expansion is not None:
        raise InputError("wake_expansion belongs to the Park wake; leave it out.")
    else:
        model = wake if isinstance(wake, Wake) else GAUSSIAN
    if control == "yaw" and not model.steers:
        raise InputError(
            f"The {model.name} wake knows no yaw. Use the Gaussian wake: --wake gaussian "
            '(wake="gaussian" in Python).'
        )
    turbulence = as_number(turbulence, "turbulence", sign="non-negative")
    if turbulence > _MOST_TURBULENCE:
        raise InputError(
            f"turbulence is a fraction such as 0.06, of at most {_MOST_TURBULENCE:g}; got "
            f"{turbulence:g}."
        )
    arguments = PhysicsArguments(
        wake=wake,
        control=control,
        turbulence=turbulence,
        wake_expansion=wake_expansion,
        air_density=as_number(air_density, "air_density", sign="positive"),
    )
    return Physics(farm, model, arguments)
