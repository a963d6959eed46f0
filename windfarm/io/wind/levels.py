"""The heights in a dataset of wind: which level to read, and how high that is."""

from typing import TYPE_CHECKING

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables import limits
from windfarm.io.choice import choose_height
from windfarm.io.options import Options
from windfarm.io.wind import cf

if TYPE_CHECKING:
    from xarray import Dataset

_HEIGHTS = ("height", "z", "h", "level")
_REFERENCES = ("reference_height", "h_ref")  # of windIO; the second is that of its law of shear


class Levels:
    """The vertical coordinates of a dataset."""

    def __init__(self, dataset: "Dataset", source: str, options: Options, has_shear: bool) -> None:
        self.dataset, self.source, self.options = dataset, source, options
        self._references = [name for name in _REFERENCES if name in dataset]
        #: Whether a law of shear can take the speeds from one of the file's heights to any other.
        self.has_law = has_shear and bool(self._references or "height" in dataset)
        self._coordinates = [
            str(name)
            for name in dataset.variables
            if dataset[name].dtype.kind in "iuf"
            and (name in _HEIGHTS or cf.is_vertical(dataset[name]))
        ]

    def of(self, name: str) -> list[str]:
        """The vertical dimensions of a variable."""
        dims = map(str, self.dataset.variables[name].dims)
        return [dim for dim in dims if dim in (*_HEIGHTS, *self._coordinates)]

    def position(self, level: str) -> int:
        """Of the height that the user chose; with a law of shear, of the one nearest the hubs."""
        if (heights := self._metres(level)) is None:
            return 0
        if self.has_law and (hubs := self.options.wanted_heights()):
            return int(np.abs(heights - np.mean(hubs)).argmin())
        return choose_height(heights.tolist(), self.options.height, self.source)

    def height_of(self, name: str) -> float | None:
        """The height at which a variable is read, if the file states it."""
        stated = self.of(name)[:1] or self._single_level(name) + self._references
        if not stated:
            if self.options.height is not None:
                choose_height([], self.options.height, self.source)
            return None
        level, *others = stated
        if (heights := self._metres(level)) is None:
            warn(
                f"{self.source}: its {level} is no height above the ground. The wind at that level "
                "is taken for the wind at the hubs.",
                UserWarning,
            )
            return None
        height = float(heights[self.position(level)])
        for other in others:
            if (also := self._metres(other)) is not None and not np.allclose(also, height):
                warn(
                    f"{self.source}: its {level} is {height:g} m, but its {other} is {also[0]:g} "
                    "m. The speeds are taken to be at the first.",
                    UserWarning,
                )
        return height

    def _single_level(self, name: str) -> list[str]:
        """A file may have one height for its wind, and another for its temperature."""
        listed = str(self.dataset[name].encoding.get("coordinates", "")).split()
        for level in self._coordinates:
            array = self.dataset[level]
            if listed and level in self.dataset.coords:
                is_own = level in listed
            else:
                is_own = array.ndim == 0 or level == "height"
            if is_own and not cf.is_of_the_site(array):
                values = self._values(level)
                if values.size == 1 and values[0] != 0:
                    return [level]
        return []

    def _values(self, level: str) -> Floats:
        """Those along a dimension in their order, and otherwise the different ones."""
        if level not in self.dataset.variables:
            raise InputError(f"{self.source}: the wind resource needs {level!r}.")
        array = self.dataset[level]
        limits.check_size(self.source, cells=array.size)
        values = np.array(array.values, np.float64).ravel()
        return values if level in array.dims else np.unique(values)

    def _metres(self, level: str) -> Floats | None:
        """None for the only level of a file that does not give its height."""
        values, array = self._values(level), self.dataset[level]
        if (metres := cf.metres_per_unit(array)) is not None:
            return metres * values
        if values.size == 1 and self.options.height is None:
            return None
        said = (cf.attribute(array, name) for name in ("units", "standard_name", "long_name"))
        kind = next(filter(None, said), "downward")
        raise InputError(
            f"{self.source}: its {level} ({kind:.40}) is no height above the ground. Export the "
            "wind at a height in metres, or at the one level that is to stand for the hubs."
        )
