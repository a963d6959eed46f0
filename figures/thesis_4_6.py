"""Thesis 4.6: the 4×3 farm and its links."""

from figures.common import FARM, GRID, Drawn, panels


def draw() -> Drawn:
    figure, ax = panels()
    FARM.plot(network=GRID, ax=ax)
    return figure, {"turbines": FARM.turbines, "links": len(GRID.edges)}
