"""A wind farm: where its turbines stand, and what they are."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

import dynsys
from dynsys.arguments import (
    Floats,
    Ints,
    SparseMatrix,
    as_floats,
    as_number,
    frozen,
    listing,
    per_agent,
)
from dynsys.errors import InputError, warn
from windfarm.site.drawing import draw_layout
from windfarm.site.geometry import FarmSpec, cone_pairs
from windfarm.site.turbine import YAW_EXPONENT, Turbine

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TURBINES = 20_000  # wakes are sought among all pairs, which then takes seconds
#: Colour codes of terminals, and control characters.
_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\x9f]")
_NUMBERED = re.compile(r"T0*(\d+)\b", re.IGNORECASE)
#: A turbine this far from any other, in metres and in median spacings, is probably misplaced.
_STRAY_METRES, _STRAY_SPACINGS = 1e5, 100
_MAX_LENGTH = 1e8  # metres; beyond any map projection, and well short of overflow


class Farm:
    """The positions and rotors of a wind farm. Each argument is kept as an attribute.

    Parameters
    ----------
    x, y : array_like, shape (turbines,)
        Metres east and north of any origin.
    diameter : float or array_like
        Rotor diameter in metres, for all turbines or for each.
    names : iterable of str, optional
        One distinct name per turbine; by default T1, T2, ...
    name : str, optional
        The name of the farm.
    rated_power : float or array_like, optional
        Watts; unlimited by default. All but `ParkPlant` apply it, and the next two.
    cut_in, cut_out : float or array_like, optional
        The least and greatest wind speed, in m/s, at which a turbine runs.
    source : str, optional
        Where the data come from.
    turbine : Turbine or sequence of Turbine, optional
        The power and thrust curves, for all or for each. By default the rotors are ideal.

    Examples
    --------
    >>> import windfarm
    >>> farm = windfarm.Farm([0, 560, 1120], [0, 0, 0], diameter=80.0)
    >>> farm
    <Farm 'wind farm': 3 turbines, rotors of 80 m>
    >>> farm.network().is_connected
    True
    """

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        diameter: ArrayLike,
        *,
        names: Iterable[object] | None = None,
        name: str = "wind farm",
        rated_power: ArrayLike = np.inf,
        cut_in: ArrayLike = 0.0,
        cut_out: ArrayLike = np.inf,
        source: str = "",
        turbine: Turbine | Sequence[Turbine] | None = None,
    ) -> None:
        self.x: Floats = frozen(as_floats(x, "x", ndim=1))
        self.y: Floats = frozen(as_floats(y, "y", ndim=1))
        self.turbines = n = self.x.size
        if self.y.size != n:
            raise InputError(f"x has {n} values and y has {self.y.size}; they must match.")
        if not 1 <= n <= MAX_TURBINES:
            raise InputError(f"A farm needs from 1 to {MAX_TURBINES:,} turbines, got {n:,}.")
        self.name, self.source = _one_line(name), source
        self.names = _checked_names(names, n)
        self.diameter: Floats = frozen(per_agent(diameter, n, "diameter", sign="positive"))
        limits = np.array(
            [
                per_agent(cut_in, n, "cut_in", sign="non-negative"),
                per_agent(cut_out, n, "cut_out", sign="positive", infinite=True),
                per_agent(rated_power, n, "rated_power", sign="positive", infinite=True),
            ]
        )
        self.cut_in, self.cut_out, self.rated_power = frozen(limits)
        if (self.cut_in >= self.cut_out).any():
            i = int(np.argmax(self.cut_in >= self.cut_out))
            raise InputError(
                f"cut_in must be below cut_out, got {self.cut_in[i]:g} and {self.cut_out[i]:g} m/s "
                f"for turbine {self.names[i]}."
            )
        points = np.array([self.x, self.y])
        if (largest := max(np.abs(points).max(), self.diameter.max())) > _MAX_LENGTH:
            raise InputError(f"A length of {largest:g} m fits on no map. Are the units metres?")
        centre, radius = points.mean(axis=1, keepdims=True), self.diameter / 2
        turbines = _checked_turbines(turbine, self.diameter)
        self.turbine = turbine if turbine is None or isinstance(turbine, Turbine) else turbines
        self.spec = FarmSpec(  # internal
            self.name,
            self.names,
            points,
            centre,
            offsets=points - centre,
            radius=radius,
            area=np.pi * radius**2,
            limits=limits,
            turbines=turbines,
        )
        self._check_spacing()

    def _check_spacing(self) -> None:
        from scipy.spatial import KDTree

        points = self.spec.offsets.T
        distances, nearest = KDTree(points).query(points, k=2)
        spacing = distances[:, 1]
        i = spacing.argmax()
        if self.turbines > 2 and spacing[i] > max(
            _STRAY_METRES, _STRAY_SPACINGS * np.median(spacing)
        ):
            warn(
                f"Turbine {self.names[i]} stands {spacing[i] / 1e3:,.0f} km from the nearest "
                "other. Is a coordinate mistyped?",
                UserWarning,
            )
        too_close = np.flatnonzero(spacing < self.spec.radius)
        if too_close.size:
            i = too_close[np.argmin(spacing[too_close])]
            j = nearest[i, 1] if nearest[i, 1] != i else nearest[i, 0]
            where = f"are {spacing[i]:.3g} m apart" if spacing[i] else "stand on one spot"
            raise InputError(
                f"Turbines {self.names[min(i, j)]} and {self.names[max(i, j)]} {where}, closer "
                f"than the rotor radius of {self.spec.radius[i]:g} m. Is a turbine listed twice, "
                "or are the units of the coordinates not metres? For a file, give the unit "
                "(--unit): km, ft, diameters or degrees."
            )

    def __len__(self) -> int:
        return self.turbines

    def __repr__(self) -> str:
        least, most = self.diameter.min(), self.diameter.max()
        rotors = f"{least:g}" if least == most else f"{least:g} to {most:g}"
        return f"<Farm {self.name!r}: {self.turbines} turbines, rotors of {rotors} m>"

    def index(self, turbine: str | int) -> int:
        """Return a turbine's position in the arrays.

        Parameters
        ----------
        turbine : str or int
            Its name, or its position counted from zero. T1, T2, ... also stand for the turbines in
            their order, unless the farm's own names use that form for others.
        """
        if isinstance(turbine, str) and turbine in self.names:
            return self.names.index(turbine)
        if isinstance(turbine, str) and turbine in (numbered := _second_names(self.names)):
            return numbered.index(turbine)
        whole = isinstance(turbine, Integral) and not isinstance(turbine, bool)
        if whole and 0 <= int(turbine) < self.turbines:
            return int(turbine)
        raise InputError(
            f"The farm has no turbine {turbine!r}. Its turbines are {listing(self.names)}."
        )

    def network(self, *, radius: float | None = None) -> "dynsys.Network":
        """Return the network in which each turbine talks to those near it.

        Parameters
        ----------
        radius : float, optional
            Link every two turbines at most this many metres apart. By default each is linked to
            its near neighbours, and the network is connected whatever the layout.
        """
        return dynsys.Network.from_positions(self.spec.offsets.T, radius=radius, nodes=self.names)

    def influence(
        self, wind_direction: float = 270.0, wind_speed: float = 8.0, *, lag: float = 0.0
    ) -> tuple[SparseMatrix, SparseMatrix]:
        """Return ``influence`` and ``delays`` for `schemes.LocalDSPA`, from no wake model.

        A turbine is taken to move itself and those in a cone behind it, 30 diameters long and of
        half-width D + 0.08 x, after the time x/V.

        Parameters
        ----------
        wind_direction, wind_speed : float, optional
            The wind as measured.
        lag : float, optional
            Seconds to add to every delay, for the actuators.
        """
        from scipy import sparse

        speed = as_number(wind_speed, "wind_speed", sign="positive")
        lag = as_number(lag, "lag", sign="non-negative")
        waked, source, behind = cone_pairs(self.spec, as_number(wind_direction, "wind_direction"))
        own = np.arange(self.turbines)
        entries = np.append(waked, own), np.append(source, own)
        delays = np.append(behind / speed, np.zeros(own.size)) + lag
        influence = sparse.csr_array((np.ones(delays.size, bool), entries))
        return influence, sparse.csr_array((delays, entries))

    def plot(self, *, network: "dynsys.Network | None" = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the layout, and return the axes.

        Parameters
        ----------
        network : Network, optional
            Communication links to draw.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        """
        return draw_layout(self.spec, None if network is None else links_of(self, network), ax)


def arguments_of(farm: Farm) -> dict[str, Any]:
    """The arguments that rebuild a farm."""
    fields = "x y diameter names name rated_power cut_in cut_out source turbine"
    return {field: getattr(farm, field) for field in fields.split()}


def saved_farm(farm: Farm) -> dict[str, Any]:
    """The same as plain values for a result's file, with each type of turbine once."""
    saved, types = arguments_of(farm), list(dict.fromkeys(farm.spec.turbines))
    del saved["turbine"]
    if types:
        fields = ["wind_speed", "power", "thrust", "diameter", "name", "source"]
        if has_own_yaw_exponent(farm):
            fields.append("yaw_exponent")
        saved["types"] = [{field: getattr(each, field) for field in fields} for each in types]
        saved["type_of"] = [types.index(each) for each in farm.spec.turbines]
    return saved


def has_own_yaw_exponent(farm: Farm) -> bool:
    """Whether any turbine differs from the default."""
    return any(each.yaw_exponent != YAW_EXPONENT for each in farm.spec.turbines)


def restored_farm(saved: dict[str, Any]) -> Farm:
    """Undo `saved_farm`."""
    arguments = dict(saved)
    types = [Turbine(**each) for each in arguments.pop("types", [])]
    turbines = [types[k] for k in arguments.pop("type_of", [])]
    return Farm(**arguments, turbine=types[0] if len(types) == 1 else turbines or None)


def turbine_names(farm: Farm) -> str:
    """What the turbines are, for a heading."""
    return (
        listing(dict.fromkeys(each.name for each in farm.spec.turbines), most=3) or "ideal rotors"
    )


def replaced(farm: Farm, **changes: Any) -> Farm:
    """A farm with some of its arguments changed."""
    return Farm(**arguments_of(farm) | changes)


def require_farm(farm: object) -> Farm:
    """Return ``farm``, or say how to make one."""
    if not isinstance(farm, Farm):
        raise InputError(
            f"farm must be a windfarm.Farm, got {farm!r:.60}. Make one with windfarm.load(...)."
        )
    return farm


def links_of(farm: Farm, network: "dynsys.Network") -> Ints:
    """The pairs of turbines that a network links, shape (links, 2)."""
    if network.agents != farm.turbines:
        raise InputError(
            f"The network has {network.agents} agents, but the farm has {farm.turbines} turbines."
        )
    return np.asarray(network.edges, dtype=np.int64).reshape(-1, 2)


def _one_line(name: object) -> str:
    """A name without line breaks, or codes that a terminal would act on."""
    return " ".join(_CONTROL.sub(" ", str(name)).split())


def numbered_names(turbines: int) -> tuple[str, ...]:
    """T1, T2, ..."""
    return tuple(f"T{number}" for number in range(1, turbines + 1))


def _second_names(names: Sequence[str]) -> tuple[str, ...]:
    """T1, T2, ...; or none if a name such as T04 shows that the farm counts in another way."""
    for number, name in enumerate(names, 1):
        numbered = _NUMBERED.match(name)
        if numbered and numbered[1] != str(number):
            return ()
    return numbered_names(len(names))


def _checked_names(names: Iterable[object] | None, turbines: int) -> tuple[str, ...]:
    if names is None:
        return numbered_names(turbines)
    checked = tuple(map(_one_line, names))
    if len(checked) != turbines:
        raise InputError(f"names has {len(checked)} entries, but there are {turbines} turbines.")
    if repeated := [name for name, count in Counter(checked).items() if count > 1]:
        raise InputError(f"Turbine names must differ, but these repeat: {listing(repeated)}.")
    return checked


def _checked_turbines(
    turbine: Turbine | Sequence[Turbine] | None, diameters: Floats
) -> tuple[Turbine, ...]:
    if turbine is None:
        return ()
    each = tuple(turbine) if isinstance(turbine, Sequence) else (turbine,) * diameters.size
    if len(each) != diameters.size or not all(isinstance(one, Turbine) for one in each):
        raise InputError(
            f"turbine must be one windfarm.Turbine, or {diameters.size} of them; got "
            f"{turbine!r:.60}. See windfarm.load_turbine."
        )
    for one, diameter in zip(each, diameters, strict=True):
        if one.diameter != diameter:
            raise InputError(
                f"The turbine {one.name} has a rotor of {one.diameter:g} m, but diameter is "
                f"{diameter:g}."
            )
    return each
