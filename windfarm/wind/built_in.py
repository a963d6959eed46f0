"""The wind roses that ship with the toolkit. The file layouts/data/NOTICE credits their source."""

from collections.abc import Callable
from functools import partial

from windfarm.wind.rose import WindRose

# Per cent of the time, Weibull A and Weibull k, in twelve sectors from north.
_HORNS_REV = (
    (3.597152, 9.176929, 2.392578),
    (3.948682, 9.782334, 2.447266),
    (5.167395, 9.531809, 2.412109),
    (7.000154, 9.909545, 2.591797),
    (8.364547, 10.04269, 2.755859),
    (6.43485, 9.593921, 2.595703),
    (8.643194, 9.584007, 2.583984),
    (11.77051, 10.51499, 2.548828),
    (15.15757, 11.39895, 2.470703),
    (14.73792, 11.68746, 2.607422),
    (10.01205, 11.63732, 2.626953),
    (5.165975, 10.08803, 2.326172),
)
# From seven months of measurements only, June 2012 to January 2013.
_LILLGRUND = (
    (3.8, 4.5, 1.69),
    (4.5, 4.7, 1.78),
    (0.4, 3.0, 1.82),
    (2.8, 7.2, 1.70),
    (8.3, 8.8, 1.97),
    (7.5, 8.2, 2.49),
    (9.9, 8.4, 2.72),
    (14.8, 9.5, 2.70),
    (14.3, 9.2, 2.88),
    (17.0, 9.9, 3.34),
    (12.6, 10.3, 2.84),
    (4.1, 6.7, 2.23),
)


def _rose(name: str, sectors: tuple[tuple[float, float, float], ...]) -> WindRose:
    frequency, scale, shape = zip(*sectors, strict=True)
    middles = range(0, 360, 30)
    return WindRose(middles, frequency, weibull_scale=scale, weibull_shape=shape, name=name)


ROSES: dict[str, Callable[[], WindRose]] = {
    "horns-rev-1": partial(_rose, "Horns Rev 1", _HORNS_REV),
    "lillgrund": partial(_rose, "Lillgrund", _LILLGRUND),
}
