"""``load_turbine``: a turbine from its name or its file."""

import logging
import os
from pathlib import Path

from dynsys.arguments import as_number
from dynsys.errors import InputError, warn
from windfarm.io.options import TURBINE_ROLES, Columns, Options, checked_options
from windfarm.io.sources import built_in_or_file
from windfarm.site.built_in import TURBINES
from windfarm.site.turbine import Turbine

_LOWEST_CUT_OUT = 18.0  # m/s; turbines for light winds stop at about 20


def load_turbine(
    turbine: str | os.PathLike[str],
    *,
    diameter: float | None = None,
    columns: Columns | None = None,
    sheet: str | None = None,
) -> Turbine:
    """Return a built-in turbine, or read one from a file.

    Parameters
    ----------
    turbine : str or path-like
        "v80", "swt-2.3-93" or "nrel-5mw"; or a file, whose format is told from its content: a
        turbine of windIO, FLORIS or IEA Task 37, a WAsP ``.wtg``, or a table with columns wind
        speed, power or Cp, and Ct.
    diameter : float, optional
        The rotor diameter in metres, for a table that has none.
    columns : mapping, optional
        For what a column holds, its header or its number from one, where the headers leave it
        open: "curve_speed", "power", "power_coefficient" or "thrust".
    sheet : str, optional
        The sheet of a workbook.

    Examples
    --------
    >>> import windfarm
    >>> windfarm.load_turbine("v80")
    <Turbine 'V80': 2 MW, 80 m>
    """
    given = None if diameter is None else as_number(diameter, "diameter", sign="positive")
    options = checked_options(TURBINE_ROLES, columns, sheet)._replace(diameter=given)
    found = read_turbine(turbine, options)
    if given not in (None, found.diameter):
        raise InputError(
            f"The turbine {found.name} brings its diameter of {found.diameter:g} m. Leave out the "
            f"diameter of {given:g} m."
        )
    return found


def read_turbine(turbine: str | os.PathLike[str], options: Options) -> Turbine:
    """The options' diameter serves only if the source has none."""
    source = built_in_or_file(turbine, TURBINES, "turbine")
    if not isinstance(source, Path):
        options.allow("a built-in turbine")
        return source()
    from windfarm.io.formats import reader_for  # a built-in turbine needs none of the readers

    found = reader_for(source, lambda row: row.turbine)(source, options)
    logging.getLogger("dynsys").info(
        "The turbine of %s gives up to %g MW, in winds from %g to %g m/s.",
        source,
        found.rated_power / 1e6,
        found.cut_in,
        found.cut_out,
    )
    if found.cut_out == found.wind_speed[-1] < _LOWEST_CUT_OUT:
        warn(
            f"The power curve of {source} ends at {found.cut_out:g} m/s, so the turbine stands "
            "still in stronger wind. If it does not, extend the curves to its cut-out speed.",
            UserWarning,
        )
    return found
