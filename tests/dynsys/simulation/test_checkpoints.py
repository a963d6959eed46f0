"""A subsystem can pause while the rest of its loop goes on."""

import numpy as np
import pytest

import dynsys
from dynsys.simulation.checkpoint import checkpoint_at_end, checkpoint_at_start, with_checkpoint


def counter(name):
    """Counts its samples, and keeps the time of each in a buffer, whose sum it outputs."""

    def note(t, count, times, total):
        times[int(count[0])] = t
        total[:] = times.sum()

    def step(count, next_count):
        next_count[:] = count + 1

    block = dynsys.Block(
        name,
        states={"count": 0.0},
        outputs={"total": 1},
        buffers={"times": 50},
        output=note,
        update=step,
        period=1.0,
    )
    return block.renamed({"count": f"{name}_count", "total": f"{name}_total"})


@pytest.mark.parametrize("offset", [0.0, 0.5])
def test_one_block_goes_back_while_the_other_goes_on(offset):
    loop = dynsys.connect(counter("running"), counter("paused"))
    paused = loop.spec.parts[1:]
    first = dynsys.simulate(loop, 3 + offset)
    later = dynsys.simulate(loop, 7, x0=first)

    def ending(checkpoint):
        run = dynsys.simulate(
            loop, (10 + offset, 12), x0=with_checkpoint(later, paused, checkpoint)
        )
        last = {key: pytest.approx(run[key][-1, 0]) for key in loop.outputs | loop.states}
        assert (last["running_count"], last["running_total"]) == (12, sum(range(13)))
        return last["paused_count"], last["paused_total"]

    # A sample at the very time of the change is taken again; one before it has happened.
    resumed = [0, 1, 2, 3 if offset else 10, 11, 12]
    assert ending(checkpoint_at_end(paused, first)) == (5, sum(resumed))
    restarted = [11, 12] if offset else [10, 11, 12]
    assert ending(checkpoint_at_start(paused)) == (len(restarted) - 1, sum(restarted))


def test_a_given_state_breaks_a_circle_of_initial_values():
    def at_rest(u, x):
        x[:] = u

    def follow(u, x, d_x):
        d_x[:] = u - x

    def halve(x, u):
        u[:] = x / 2

    lag = dynsys.Block("lag", states={"x": 0}, inputs={"u": 1}, initial=at_rest, derivative=follow)
    loop = dynsys.connect(
        lag, dynsys.Block("half", inputs={"x": 1}, outputs={"u": 1}, output=halve)
    )
    with pytest.raises(dynsys.InputError, match="Give one a value, with x0="):
        dynsys.simulate(loop, 2)
    assert dynsys.simulate(loop, 2, x0={"x": 3.0})["x"][-1] == pytest.approx(3 / np.e)
