"""Which output `feedback` gives to an input whose name matches none."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dynsys
import plants

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def tanks():
    """x' = u − x and z = 2 x, so a constant u gives z = 2 u in the end."""
    return plants.ODE(lambda t, x, u: u - x, lambda t, x: 2 * x, x0=np.zeros(3), inputs=3)


def controller(name, shape, size=3):
    """u = 1 − the mean of what it reads."""

    def output(reading, u):
        u[:] = 1 - reading.mean()

    block = dynsys.Block("law", inputs={"reading": shape}, outputs={"u": size}, output=output)
    return block.renamed({"reading": name})


def final_u(loop, **inputs):
    return dynsys.simulate(loop, 20, inputs=inputs)["u"][-1]


@pytest.mark.parametrize("shape", [1, 2, (3, 2)])
def test_an_input_of_another_name_and_shape_stays_open(shape):
    loop = dynsys.feedback(tanks(), controller("wind_direction", shape))
    assert list(loop.inputs) == ["wind_direction"]
    assert_allclose(final_u(loop, wind_direction=5.0), -4)
    with pytest.raises(dynsys.InputError, match=r"needs wind_direction\[.*offer x\[3\], z\[3\]"):
        final_u(loop)


def test_several_such_inputs_stay_open():
    def output(speed, direction, u):
        u[:] = speed + direction

    law = dynsys.Block("law", inputs={"speed": 1, "direction": 1}, outputs={"u": 3}, output=output)
    assert_allclose(final_u(dynsys.feedback(tanks(), law), speed=1.0, direction=2.0), 3)


@pytest.mark.parametrize(("name", "expected"), [("x", 1 / 2), ("z", 1 / 3), ("level", 1 / 3)])
def test_a_name_of_the_plant_is_followed_and_another_takes_the_output(name, expected):
    assert_allclose(final_u(dynsys.feedback(tanks(), controller(name, 3))), expected, rtol=1e-6)


def test_a_controller_needs_no_input():
    assert_allclose(final_u(dynsys.feedback(tanks(), dynsys.Signal("u", [1, 2, 3]))), [1, 2, 3])


def test_an_input_that_fits_only_when_reshaped_is_wired_with_a_warning():
    with pytest.warns(UserWarning, match=r"'level' .* 'z' .* \(3, 1\) and \(3,\)"):
        loop = dynsys.feedback(tanks(), controller("level", (3, 1)))
    assert_allclose(final_u(loop), 1 / 3, rtol=1e-6)


def test_an_input_that_the_plant_has_too_draws_a_warning():
    def derivative(x, u, load, d_x):
        d_x[:] = u - x - load

    plant = dynsys.Block(
        "plant", states={"x": np.zeros(3)}, inputs={"u": 3, "load": 3}, derivative=derivative
    )
    with pytest.warns(UserWarning, match="'load' .* has an input of that name too"):
        dynsys.feedback(plant, controller("load", 3))


def test_a_generic_input_of_the_wrong_shape_is_refused():
    with pytest.raises(dynsys.InputError, match=r"'u' .* \(2,\).* \(3,\).*z\[3\], x\[3\]"):
        dynsys.feedback(tanks(), control.ss([], [], [], np.ones((3, 2))))


def test_the_plants_input_never_stays_open():
    plant = tanks().renamed({"u": "valve"})
    with pytest.raises(dynsys.InputError, match=r"'valve' .* \(3,\).* \(2,\)"):
        dynsys.feedback(plant, controller("z", 3, size=2))
