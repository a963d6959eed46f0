"""FLORIS as a black box: yaw angles in, power out."""

import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_number, per_agent
from dynsys.errors import InputError, import_extra
from windfarm.site.farm import Farm

FlorisModel: TypeAlias = Any


class FlorisYaw:
    """A plant for sampled schemes: from yaw angles in degrees to each turbine's power in watts.

    It needs the extra ``floris``. Any other wake model becomes a plant in the same way, as a
    function from one set-point per turbine to one measurement per turbine.

    Parameters
    ----------
    model : floris.FlorisModel or path-like, optional
        A model, which is copied, or its input file. By default FLORIS's own defaults.
    farm : Farm, optional
        Positions and names to use in place of the model's. The turbines stay the model's.
    wind_direction, wind_speed, turbulence_intensity : float, optional
        Degrees, m/s and a fraction; by default those of the model, which must then have one each.

    Attributes
    ----------
    model : floris.FlorisModel
        The copy, set to this farm and wind.
    farm : Farm
        The layout, for its ``network()``.
    """

    def __init__(
        self,
        model: FlorisModel | str | os.PathLike[str] | None = None,
        *,
        farm: Farm | None = None,
        wind_direction: float | None = None,
        wind_speed: float | None = None,
        turbulence_intensity: float | None = None,
    ) -> None:
        floris = import_extra("floris", extra="floris", purpose="FlorisYaw")
        if model is None or isinstance(model, str | os.PathLike):
            self.model = floris.FlorisModel("defaults" if model is None else os.fspath(model))
        elif isinstance(model, floris.FlorisModel):
            self.model = model.copy()
        else:
            raise InputError(f"model must be a floris.FlorisModel or a path, got {model!r:.60}.")
        flow = self.model.core.flow_field
        layout = {} if farm is None else {"layout_x": farm.x, "layout_y": farm.y}
        self.model.reset_operation()
        self.model.set(
            wind_directions=_condition(wind_direction, flow.wind_directions, "wind_direction"),
            wind_speeds=_condition(wind_speed, flow.wind_speeds, "wind_speed"),
            turbulence_intensities=_condition(
                turbulence_intensity, flow.turbulence_intensities, "turbulence_intensity"
            ),
            **layout,
        )
        self.farm = Farm(
            self.model.layout_x,
            self.model.layout_y,
            np.ravel(self.model.core.farm.rotor_diameters),
            names=farm.names if farm else None,
            name=farm.name if farm else "FLORIS farm",
        )

    def __repr__(self) -> str:
        wind = f"{self.model.wind_speeds[0]:g} m/s from {self.model.wind_directions[0]:g}°"
        return f"<FlorisYaw: {self.farm.turbines} turbines, {wind}>"

    def __call__(self, yaw: ArrayLike) -> Floats:
        """Return the power of each turbine in watts.

        Parameters
        ----------
        yaw : float or array_like, shape (turbines,)
            Degrees of misalignment with the wind.
        """
        self.model.set_operation(yaw_angles=per_agent(yaw, self.farm.turbines, "yaw")[None])
        self.model.run()
        return np.array(self.model.get_turbine_powers()[0], dtype=np.float64)


def _condition(given: float | None, own: Floats, name: str) -> list[float]:
    if given is None and len(own) != 1:
        raise InputError(f"The FLORIS model has {len(own)} conditions; give one {name}.")
    return [as_number(own[0] if given is None else given, name)]
