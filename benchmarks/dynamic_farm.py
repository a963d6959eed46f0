"""48 hours of Horns Rev 1 in closed loop against NumPy, and the plant alone against foxes."""

import contextlib
import importlib.util
import io
from collections.abc import Iterator
from functools import partial

import numpy as np

import dynsys
import schemes
import windfarm
from benchmarks import numpy_farm
from benchmarks.harness import Row, agree, best_time, race

HOURS = 48
_FOXES_STEPS = 144  # in which a wake crosses the farm


def local_scheme(farm: windfarm.Farm) -> schemes.LocalDSPA:
    influence, delays = farm.influence(270.0, 8.0, lag=7.5)
    return schemes.LocalDSPA(
        influence, theta0=1 / 3, bounds=(0.1, 0.5), maximize=True, delays=0.9 * delays, period=5.0
    )


def _energy(farm: windfarm.Farm, hours: float, gusts: bool) -> float:
    loop = dynsys.feedback(windfarm.DynamicPlant(farm, gusts=gusts, period=5.0), local_scheme(farm))
    return float(dynsys.simulate(loop, hours * 3600)["energy"][-1].sum() / 3600)


def _closed_loop(farm: windfarm.Farm, gusts: bool) -> Row:
    case = f"Local D-SPA, Horns Rev 1, {HOURS} h, {'gusts' if gusts else 'no gusts'}"
    ours = partial(_energy, farm, HOURS, gusts)
    theirs = partial(numpy_farm.closed_loop, farm, local_scheme(farm), HOURS, 0.06 * gusts)
    # The two draw different gusts, so only the quiet runs can agree closely.
    note = agree(case, abs(ours() / theirs()[0] - 1), 5e-3 if gusts else 5e-4)
    own, peer = race(ours, theirs)
    return Row(case, own, "NumPy", peer, 2, 5, f"{note}; {HOURS * 3600 / own:,.0f} times real time")


def _foxes(farm: windfarm.Farm) -> float:
    """The mean watts of V80s in the Jensen wake along ``timelines``, in steps of 5 s."""
    import foxes
    import pandas as pd

    curves, models = farm.spec.turbines[0], foxes.models.ModelBook()
    table = pd.DataFrame({"ws": curves.wind_speed, "P": curves.power / 1e3, "ct": curves.thrust})
    models.turbine_types["V80"] = foxes.models.turbine_types.PCtFile(
        table, name="V80", D=80.0, H=70.0, P_nominal=2000.0
    )
    models.wake_models["park"] = foxes.models.wake_models.wind.JensenWake(
        k=0.04, superposition="ws_quadratic_amb", induction="Betz"
    )
    times = pd.date_range("2020-01-01", periods=_FOXES_STEPS, freq="5s", name="time")
    wind = pd.DataFrame({"WS": 8.0, "WD": 270.0, "TI": 0.06, "RHO": 1.225}, times)
    site = foxes.WindFarm()
    for place in farm.spec.offsets.T:
        site.add_turbine(foxes.Turbine(place, turbine_models=["V80"]), verbosity=0)
    algorithm = foxes.algorithms.Iterative(
        site,
        foxes.input.states.Timeseries(wind, output_vars=list(wind)),
        wake_models=["park"],
        wake_frame="timelines",
        rotor_model="centre",
        mbook=models,
        max_wake_length_km=6.0,
        verbosity=0,
    )
    with contextlib.redirect_stdout(io.StringIO()), foxes.Engine.new("single", verbosity=0):
        return float(algorithm.calc_farm()["P"].values[-1].sum() * 1e3)


def _open_loop() -> Row:
    farm = windfarm.load("horns-rev-1", turbine="v80")
    plant = windfarm.DynamicPlant(farm, gusts=False, period=5.0)
    own, run = best_time(lambda: dynsys.simulate(plant, HOURS * 3600, inputs={"u": 1 / 3}))
    case, note = f"The plant alone, V80s, {HOURS} h", f"{HOURS * 3600 / own:,.0f} times real time"
    if importlib.util.find_spec("foxes") is None:
        return Row(case, own, note=f"{note}; install the extra 'bench' for foxes")
    peer, watts = best_time(partial(_foxes, farm), repeats=1, warm=False)
    note = f"{agree(case, abs(watts / np.sum(run['z'][-1]) - 1), 0.05)}; {note}"
    against = f"foxes' timelines, scaled from {_FOXES_STEPS * 5 // 60} min"
    return Row(case, own, against, peer * HOURS * 3600 / (5 * _FOXES_STEPS), 1000, None, note)


def measure() -> Iterator[Row]:
    farm = windfarm.load("horns-rev-1")
    yield _closed_loop(farm, gusts=False)
    yield _closed_loop(farm, gusts=True)
    seconds, _ = best_time(partial(_energy, farm, 20 * HOURS, True), repeats=1, warm=False)
    yield Row(f"The same for {20 * HOURS} h", seconds)
    yield _open_loop()
