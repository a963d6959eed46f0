"""``load``: a farm from its name or its file, with the turbines that the user chose."""

import contextlib
import logging
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, listing, per_agent
from dynsys.errors import InputError, warn
from windfarm.io.layouts.coordinates import in_metres
from windfarm.io.layouts.raw import FarmEntry, RawLayout, TurbineEntry
from windfarm.io.load_turbine import read_turbine
from windfarm.io.options import LAYOUT_ROLES, TURBINE_ROLES, Columns, Options, checked_options
from windfarm.io.sources import built_in_or_file, is_yaml
from windfarm.site.built_in import FARMS, OWN_TURBINES, TURBINES
from windfarm.site.farm import MAX_TURBINES, Farm, numbered_names, replaced
from windfarm.site.turbine import NoCurvesError, Turbine

_SAME_ROTOR = 0.02  # relative; sources round a diameter, as 126 m for 125.88
TurbineChoice = str | os.PathLike[str] | Turbine | None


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
    >>> import windfarm
    >>> windfarm.load("horns-rev-1")
    <Farm 'Horns Rev 1': 80 turbines, rotors of 80 m>
    """
    given = checked_options((*LAYOUT_ROLES, *TURBINE_ROLES), columns, sheet).columns.items()
    options = Options({role: name for role, name in given if role in LAYOUT_ROLES}, sheet)
    turbine_columns = {role: name for role, name in given if role in TURBINE_ROLES}
    turbine_options = Options(turbine_columns, turbine_sheet)
    source = built_in_or_file(layout, FARMS, "layout")
    if not isinstance(source, Path):
        if farm is not None or unit is not None:
            raise InputError(f"{layout} is built in; the options farm and unit are for files.")
        options.allow("a built-in farm")
        return _completed_built_in(source(), turbine, diameter, turbine_options)
    choice = _choose(_choices(source, options), farm, source)
    raw = choice.read()
    turbines = _chosen_turbines(turbine, raw.turbines, diameter, turbine_options)
    if turbine is None and raw.turbines and all(each.curves for each in raw.turbines):
        logging.getLogger("dynsys").info(
            'The rotors are ideal. For the turbines of %s, give --turbine own (turbine="own" in '
            "Python).",
            source,
        )
    if len(turbines) == 1:
        _warn_of_other_rotor(turbines[0], raw, source)
    try:
        if turbines:
            return _build_real_farm(raw, choice.name, source, turbines, unit)
        return _build_farm(raw, choice.name, source, diameter, unit)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def hub_heights(
    layout: str | Path, options: Options, farm: str | None = None, turbine: str | None = None
) -> tuple[float, ...]:
    """Those that a turbine's file states, or else the layout's; without ``farm``, of all in it."""
    from windfarm.io.document import Entry
    from windfarm.io.turbines.documents import hub_height

    heights = []
    # Whoever loads the farm has its warnings and errors.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        file = Path(os.path.expanduser(turbine or ""))
        if turbine not in TURBINES and os.path.isfile(file) and is_yaml(file):
            heights = [hub_height(Entry.open(file))]
        source = built_in_or_file(layout, FARMS, "layout")
        if not any(height > 0 for height in heights) and isinstance(source, Path):
            farms = _choices(source, options)
            chosen = farms if farm is None else [_choose(farms, farm, source)]
            heights = [kind.hub_height for each in chosen for kind in each.read().turbines]
    return tuple(height for height in heights if height > 0)


def _completed_built_in(
    farm: Farm, turbine: TurbineChoice, diameter: ArrayLike | None, options: Options
) -> Farm:
    curves = TURBINES[OWN_TURBINES[farm.name]] if farm.name in OWN_TURBINES else None
    own = TurbineEntry(farm.diameter[0], curves=curves)
    if turbines := _chosen_turbines(turbine, [own], diameter, options):
        return replaced(farm, **_equipped(turbines))
    if diameter is None:
        return farm
    return replaced(farm, diameter=_with_given(farm.diameter, diameter, farm.name))


def _warn_of_other_rotor(turbine: Turbine, raw: RawLayout, path: Path) -> None:
    stated = sorted({each.diameter for each in raw.turbines if each.diameter > 0})
    if any(abs(size / turbine.diameter - 1) > _SAME_ROTOR for size in stated):
        warn(
            f"The {turbine.diameter:g} m rotor of {turbine.name} replaces the "
            f"{listing(f'{size:g}' for size in stated)} m of {path}.",
            UserWarning,
        )


def _choices(path: Path, options: Options) -> list[FarmEntry]:
    from windfarm.io.formats import reader_for  # a built-in farm needs none of the readers

    return reader_for(path, lambda row: row.farms)(path, options)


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
    types = [(each.diameter, each.rated_power, each.cut_in, each.cut_out) for each in raw.turbines]
    diameter, rated_power, cut_in, cut_out = np.broadcast_to(types, (count, 4)).T
    why = next((f" {kind.why_unknown}" for kind in raw.turbines if kind.why_unknown), "")
    if given is not None:
        diameter = _with_given(diameter, given, str(path))
        if why:
            warn(f"No rated power or range of speeds applies.{why}", UserWarning)
    elif (missing := np.flatnonzero(np.isnan(diameter))).size:
        names = raw.names or numbered_names(count)
        which = listing(names[i] for i in missing.tolist())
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


def _chosen_turbines(
    choice: TurbineChoice,
    stated: Sequence[TurbineEntry],
    diameter: ArrayLike | None,
    options: Options,
) -> list[Turbine]:
    """A turbine for all or for each of those stated, or none for ideal rotors."""
    word = choice.strip().casefold() if isinstance(choice, str) else None
    is_read = not (choice is None or word in ("ideal", "own") or isinstance(choice, Turbine))
    if not is_read and (options.columns or options.sheet is not None):
        raise InputError("An option on reading a turbine is given, but no turbine's file.")
    if choice is None or word == "ideal":
        return []
    given = np.unique([] if diameter is None else as_floats(diameter, "diameter", sign="positive"))
    if word == "own":
        turbines = _own(stated)
    elif isinstance(choice, Turbine):
        turbines = [choice]
    else:
        sizes = given if given.size else np.unique([each.diameter for each in stated])
        if sizes.size == 1 and not np.isnan(sizes[0]):
            options = options._replace(diameter=float(sizes[0]))
        turbines = [read_turbine(choice, options)]
    for turbine in turbines:
        if given.size and turbine.diameter not in given:
            raise InputError(
                f"The turbine {turbine.name} brings its diameter of {turbine.diameter:g} m. Leave "
                "out --diameter (diameter= in Python)."
            )
    return turbines


def _own(stated: Sequence[TurbineEntry]) -> list[Turbine]:
    read: dict[object, Turbine] = {}
    for each in stated:
        if each.curves is None:
            raise NoCurvesError(
                "The layout gives no power and thrust curves. Name a turbine or its file with "
                "--turbine (turbine= in Python)."
            )
        if each.curves not in read:
            read[each.curves] = each.curves()
    return [read[each.curves] for each in stated]
