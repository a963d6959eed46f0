"""Lillgrund learns its steering table in a year of wind that is drawn from its rose."""

import numpy as np
from scipy import signal, stats

import windfarm
from dynsys.plotting import COLOURS, legend
from figures.common import Drawn, panels

ROW = 600.0  # seconds
MONTH = 730  # hours


def invented_wind(rose: windfarm.WindRose, hours: float) -> windfarm.WindSeries:
    """Rows of ten minutes. To use a mast's instead, take ``windfarm.load_series("wind.csv")``."""
    generator = np.random.default_rng(0)
    rows = round(hours * 3600 / ROW)

    # A random walk round the circle visits all of it alike; stretched, it follows the rose.
    walk = generator.normal(0, 5 / 360, rows).cumsum() % 1
    width = 360 / rose.direction.size
    edges = np.append(rose.direction - width / 2, rose.direction[-1] + width / 2)
    shares = np.append(0, rose.frequency.cumsum())
    direction = np.interp(walk, shares, edges)

    # A normal process with a correlation time of 12 h, mapped to each sector's Weibull law.
    kept = np.exp(-ROW / (12 * 3600))
    normal = signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], generator.standard_normal(rows))
    sector = np.searchsorted(shares[1:-1], walk)
    assert rose.weibull_scale is not None and rose.weibull_shape is not None
    weibull = stats.weibull_min(rose.weibull_shape[sector], scale=rose.weibull_scale[sector])
    speed = weibull.ppf(stats.norm.cdf(normal))
    return windfarm.WindSeries(ROW * np.arange(rows), direction % 360, speed, hold=ROW)


def draw(months: int = 12, farm: windfarm.Farm | None = None) -> Drawn:
    figure, (left, right) = panels(2)
    plant = windfarm.DynamicPlant(
        farm or windfarm.load("lillgrund", turbine="own"),
        wind=invented_wind(windfarm.load_rose("lillgrund"), months * MONTH),
        control="yaw",
        period=60.0,
        direction_deviation=3.0,
        deadband=8.0,
    )
    run = windfarm.simulate(plant, hours=months * MONTH, scheme="learned")

    monthly = 100 * run.monthly_gain()
    left.plot(monthly["table"], "s--", color="0.4", ms=4, label="table from\nthe true model")
    left.plot(monthly["achieved"], "o-", ms=4, label="learned")
    left.set(
        xlabel="month", ylabel="energy over greedy (%)", ylim=(0, 1.1 * monthly["table"].max())
    )
    legend(left)

    gained = {name: run.energy[name] - run.energy["greedy"] for name in ("achieved", "table")}
    after_a_day = run.t > 86400
    share = gained["achieved"][after_a_day] / gained["table"][after_a_day]
    right.plot(run.t[after_a_day] / 86400, 100 * share, color=COLOURS[0])
    right.axhline(100, color="0.4", ls="--", lw=1)
    right.set(xlabel="day", ylabel="share of the table's gain so far (%)", ylim=(0, 110))
    return figure, {
        "gain": run.achieved / run.greedy - 1,
        "table's gain": run.optimal / run.greedy - 1,
        "share": share[-1],
        "share in the first month": monthly["achieved"].iloc[0] / monthly["table"].iloc[0],
    }
