"""From the height at which a file gives the wind to that of the rotors."""

import logging
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from windfarm.io.choice import SAME_HEIGHT, Choice
from windfarm.io.options import Options

_OPTION = "--height (height= in Python)"
_SPEEDS = ("speed", "u", "mean_speed", "weibull_scale")
_LOWEST_MAST = 10.0  # metres, of weather stations; a smaller number in a name may count sensors


class Profile(NamedTuple):
    """The height of a file's speeds in metres, and whether it has a law of shear."""

    height: float
    has_law: bool = False
    #: Each row's exponent, which is read only if the wind is wanted at another height.
    shear: Floats | None = None


def profile_in_name(choice: Choice) -> Profile | None:
    """The height in the name of the speeds that were picked, as in u10 or Spd80m."""
    picked = (choice.picked[role] for role in _SPEEDS if role in choice.picked)
    heights = [each.height for each in picked if each.height and each.height >= _LOWEST_MAST]
    return Profile(heights[0]) if heights else None


def speed_factor(profile: Profile, options: Options, source: str) -> float | Floats:
    """What turns the file's speeds into those at the user's height, or else at the hubs."""
    height, has_law, shear = profile
    hubs = np.array(options.wanted_heights())
    start = f"{source} gives the wind at {height:g} m"
    if not has_law:
        if options.height is None and (where := _other_height(height, hubs, options.diameter)):
            warn(
                f"{start}. Without a power law of shear, that is taken for the wind {where}. "
                f"Scale the speeds to the hubs, or confirm the {height:g} m with {_OPTION}.",
                UserWarning,
            )
        return 1.0
    if not hubs.size:
        warn(
            f"{start}. Its shear is not applied, since the hubs' height is unknown. Give it with "
            f"{_OPTION}.",
            UserWarning,
        )
        return 1.0
    if shear is None:  # the wind is wanted at the file's own height
        return 1.0
    hub = float(hubs.mean())
    if min(height, hub) <= 0:
        raise InputError(f"{source}: its law of shear needs heights above zero.")
    if np.ptp(hubs) > SAME_HEIGHT:
        warn(
            f"The hubs are from {hubs.min():g} to {hubs.max():g} m high. All get the wind of "
            f"{source} at their mean of {hub:.4g} m.",
            UserWarning,
        )
    factor: Floats = (hub / height) ** shear
    logging.getLogger("dynsys").info(
        "%s; by its shear of %.3g, the speeds at %.4g m are %.4g times those.",
        *(start, np.nanmean(shear), hub, np.nanmean(factor)),
    )
    return factor


def _other_height(height: float, hubs: Floats, diameter: float | None) -> str | None:
    """For a message: where the rotors are, if that is known not to be this height."""
    if hubs.size and abs(hubs.mean() - height) > SAME_HEIGHT:
        return f"at the hubs' {hubs.mean():.4g} m"
    if not hubs.size and diameter is not None and height < diameter / 2:
        return f"at the hubs, which are over {diameter / 2:g} m high"
    return None
