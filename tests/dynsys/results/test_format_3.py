"""Files of format 3, which every release must open. Never write them anew."""

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import dynsys

FILE = Path(__file__).with_name("format-3") / "trajectory.nc"
#: Two clocks that wrap at 1 and 0.4. The run in the file ended at the pause.
CLOCKS = dynsys.Equations(
    lambda past: {"d_clock": 1.0, "d_area": past},
    states={"clock": np.zeros(2), "area": np.zeros(2)},
    delayed={"past": ("clock", 0.25)},
    events=[
        dynsys.Event(
            "wrap", lambda clock: clock - np.array([1, 0.4]), reset=lambda: {"clock": 0.0}
        ),
        dynsys.Event("never", lambda t: t - 100),
        dynsys.Event("pause", lambda t: t - 1.1, terminal=True),
    ],
)


def test_a_run_keeps_its_events_and_continues_past_the_last():
    assert xr.load_dataset(FILE).attrs["dynsys_format"] == 3
    first = dynsys.load(FILE)
    assert first.status == "event"
    assert_allclose(first.events["wrap"].t, [0.4, 0.8, 1])
    assert_array_equal(first.events["wrap"].agent, [1, 1, 0])
    assert first.events["never"].t.size == 0
    assert len(first.to_pandas()) == first.t.size

    rest = dynsys.simulate(CLOCKS, 0.4, x0=first)
    assert rest.status == "finished"
    assert_allclose(rest.events["wrap"], [[1.2], [1]])
    assert_allclose(rest["area"][-1], [(1 + 0.25**2) / 2, (3 * 0.4**2 + 0.05**2) / 2])
