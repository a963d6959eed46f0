"""``load``: a farm from its name or its file."""

import logging
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, listing, per_agent
from dynsys.errors import InputError, warn
from windfarm.files.document import Entry
from windfarm.files.options import LAYOUT_ROLES, TURBINE_ROLES, Columns, Options, checked_options
from windfarm.files.sources import built_in_or_file
from windfarm.layouts.built_in import FARMS, OWN_TURBINES
from windfarm.layouts.coordinates import in_metres
from windfarm.layouts.equipment import TurbineChoice, chosen_turbines
from windfarm.layouts.farm import MAX_TURBINES, Farm, replaced
from windfarm.layouts.raw import FarmEntry, RawLayout, TurbineEntry
from windfarm.turbines.built_in import TURBINES
from windfarm.turbines.turbine import Turbine


def load(
    layout: str | os.PathLike[str],
    *,
    diameter: ArrayLike | None = None,
    farm: str | int | None = None,
    unit: str | None = None,
    turbine: TurbineChoice = None,
    columns: Columns | None = None,
    sheet: str | None = None,
    turbine_sheet: str | None = None,
) -> Farm:
    """Return a built-in farm, or read one from a file.

    Parameters
    ----------
    layout : str or path-like
        "thesis-4x3", "horns-rev-1" or "lillgrund"; or a file, whose format is told from its
        content: a table (CSV, TSV, whitespace or xlsx), GeoJSON, a windIO plant file, an IEA
        Task 37 case study or a FLORIS input file. It may be gzipped.
    diameter : float or array_like, optional
        Rotor diameter in metres of the turbines that the file gives none for. If it lacks none,
        this replaces them all, with a warning.
    farm : str or int, optional
        Which farm to take from a file of several: its name, a part of it that no other has, or
        its number counted from one.
    unit : str, optional
        The unit of the coordinates: "m", "km", "ft", "us-ft", "mi", "diameters", or "degrees" for
        longitude and latitude. By default what the file states, or else metres.
    turbine : str, path-like or Turbine, optional
        Real turbines, with their diameter and limits: anything that `load_turbine` takes, or "own"
        for those that the layout names. By default, or with "ideal", the rotors are ideal.
    columns : mapping, optional
        For what a column holds, its header or its number from one, where the headers leave it
        open: "x", "y", "longitude", "latitude", "name", "farm", "diameter", "rated_power", "cut_in"
        or "cut_out"; and those of `load_turbine`, for the turbine's file.
    sheet, turbine_sheet : str, optional
        The sheet of the layout's workbook, and of the turbine's.

    Examples
    --------
    >>> load("horns-rev-1")
    <Farm 'Horns Rev 1': 80 turbines, rotors of 80 m>
    """
    given = checked_options((*LAYOUT_ROLES, *TURBINE_ROLES), columns, sheet).columns.items()
    options = Options({role: name for role, name in given if role in LAYOUT_ROLES}, sheet)
    of_turbine = Options(
        {role: name for role, name in given if role in TURBINE_ROLES}, turbine_sheet
    )
    source = built_in_or_file(layout, FARMS, "layout")
    if not isinstance(source, Path):
        if farm is not None or unit is not None:
            raise InputError(f"{layout} is built in; the options farm and unit are for files.")
        options.allow("a built-in farm")
        built = source()
        own = TurbineEntry(built.diameter[0], curves=TURBINES.get(OWN_TURBINES.get(built.name, "")))
        if turbines := chosen_turbines(turbine, [own], diameter, of_turbine):
            return replaced(built, **_equipped(turbines))
        if diameter is None:
            return built
        return replaced(built, diameter=_with_given(built.diameter, diameter, built.name))
    choice = _choose(_choices(source, options), farm, source)
    raw = choice.read()
    turbines = chosen_turbines(turbine, raw.turbines, diameter, of_turbine)
    if turbine is None and raw.turbines and all(each.curves for each in raw.turbines):
        logging.getLogger("dynsys").info(
            'The rotors are ideal. For the turbines of %s, give --turbine own (turbine="own" in '
            "Python).",
            source,
        )
    stated = {each.diameter for each in raw.turbines if each.diameter > 0}
    if len(turbines) == 1 and any(abs(size / turbines[0].diameter - 1) > 0.02 for size in stated):
        warn(
            f"The {turbines[0].diameter:g} m rotor of {turbines[0].name} replaces the "
            f"{listing(f'{size:g}' for size in sorted(stated))} m of {source}.",
            UserWarning,
        )
    try:
        if turbines:
            return _build_real_farm(raw, choice.name, source, turbines, unit)
        return _build_farm(raw, choice.name, source, diameter, unit)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _choices(path: Path, options: Options) -> list[FarmEntry]:
    from windfarm.files.text import first_text, is_yaml
    from windfarm.layouts import floris_input, geojson, iea37, table, windio

    if geojson.is_geojson(first_text(path)):
        return geojson.farms(path, options)
    if not is_yaml(path):
        return table.farms(path, options)
    options.allow(path)
    top = Entry.open(path)
    for reader in (windio, iea37, floris_input):
        if choices := list(reader.farms(top)):
            return choices
    raise InputError(
        f"{path} holds no layout. A YAML file needs 'layouts' (windIO), 'definitions: position' "
        "(IEA Task 37) or 'farm: layout_x' (FLORIS)."
    )


def _choose(choices: list[FarmEntry], wanted: str | int | None, path: Path) -> FarmEntry:
    listed = listing(f"{i + 1} {choice.name!r}" for i, choice in enumerate(choices))
    if wanted is None:
        if len(choices) == 1:
            return choices[0]
        raise InputError(
            f"{path} holds {len(choices)} farms: {listed}. Pick one by name or number with --farm "
            "(farm= in Python)."
        )
    text = str(wanted).strip().casefold()
    named = [c for c in choices if c.name.casefold() == text and isinstance(wanted, str)]
    numbered = [c for i, c in enumerate(choices) if str(i + 1) == text]
    partly = [c for c in choices if text in c.name.casefold() and not text.isdecimal()]
    matches = named or numbered or partly
    if len(matches) > 1:
        raise InputError(f"{path}: {wanted!r} fits {listing(repr(c.name) for c in matches)}.")
    if not matches:
        raise InputError(f"{path} has no farm {wanted!r}. It holds {listed}.")
    return matches[0]


def _equipped(turbines: list[Turbine]) -> dict[str, Any]:
    """The arguments of a `Farm` that follow from a turbine for all, or one for each."""
    fields = "diameter", "rated_power", "cut_in", "cut_out"
    if len(set(turbines)) == 1:
        return {field: getattr(turbines[0], field) for field in fields} | {"turbine": turbines[0]}
    each = {field: [getattr(turbine, field) for turbine in turbines] for field in fields}
    return {**each, "turbine": turbines}


def _build_real_farm(
    raw: RawLayout, name: str, path: Path, turbines: list[Turbine], unit: str | None
) -> Farm:
    arguments = _equipped(turbines)
    diameter = per_agent(arguments["diameter"], raw.x.size, "diameter")
    x, y = in_metres(raw, unit, diameter)
    return Farm(x, y, names=raw.names, name=name, source=path.name, **arguments)


def _build_farm(
    raw: RawLayout, name: str, path: Path, given: ArrayLike | None, unit: str | None
) -> Farm:
    count = raw.x.size
    if count > MAX_TURBINES:
        raise InputError(f"{count:,} turbines are more than the limit of {MAX_TURBINES:,}.")
    types = np.broadcast_to([turbine[:4] for turbine in raw.turbines], (count, 4))
    diameter, rated_power, cut_in, cut_out = types.T
    why = next((f" {kind.why_unknown}" for kind in raw.turbines if kind.why_unknown), "")
    if given is not None:
        diameter = _with_given(diameter, given, str(path))
        if why:
            warn(f"No rated power or range of speeds applies.{why}", UserWarning)
    elif (missing := np.flatnonzero(np.isnan(diameter))).size:
        which = listing(raw.names[i] if raw.names else f"T{i + 1}" for i in missing.tolist())
        whose = "" if missing.size == count else f" for {which}"
        raise InputError(
            f"the file gives no rotor diameter{whose}.{why} Give it in metres with --diameter "
            "(diameter= in Python)."
        )
    x, y = in_metres(raw, unit, diameter)
    limits = {"rated_power": rated_power, "cut_in": cut_in, "cut_out": cut_out}
    return Farm(x, y, diameter, names=raw.names, name=name, source=path.name, **limits)


def _with_given(stated: Floats, given: ArrayLike, source: str) -> Floats:
    diameter = per_agent(given, stated.size, "diameter", sign="positive")
    if (missing := np.isnan(stated)).any():
        return np.where(missing, diameter, stated)
    if not np.array_equal(stated, diameter):
        sizes = listing(f"{size:g}" for size in np.unique(stated))
        warn(f"The diameter given replaces the {sizes} m of {source}.", UserWarning)
    return diameter
