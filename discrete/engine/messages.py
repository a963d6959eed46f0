"""Kernels for the agents' messages. Only the first ``shared`` columns travel."""

from functools import cache
from typing import Any

import numpy as np

from discrete.engine.driver import ROUND, run
from dynsys.arguments import Floats, Ints
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from dynsys.jit.lanes import add_scaled, filled, lane_width, load, minus, store
from dynsys.network.changing.channels import received
from dynsys.problems.routine import Function

#: No rule has more exchanges in a round, so each gets noise of its own.
SLOTS = 1024


@cache
def mixing(d: int, shared: int) -> Function:
    """out_i = keep_i x_i + Σ_j w_ij (x_j − x_i). In this form agreement is kept exactly.

    ``kept`` holds ``keep``, and the factor on private columns.
    """
    width = lane_width(shared)

    @kernel(borrows=True)
    def mix(
        graph: Any, weights: Floats, kept: Any, x: Floats, out: Floats, start: int, stop: int
    ) -> None:
        (offsets, columns), (keep, private) = graph, kept
        one = np.uint64(1)
        for i in range(start, stop):
            row = np.uint64(i)
            factor, end = keep[row], np.uint64(offsets[row + one])
            for chunk in range(0, shared, width):
                c = min(chunk, shared - width)
                own, total = load(x, i * d + c, width), filled(0.0, width)
                k = np.uint64(offsets[row])
                while k < end:
                    difference = minus(load(x, np.int64(columns[k]) * d + c, width), own)
                    total = add_scaled(total, weights[k], difference)
                    k += one
                store(out, i * d + c, add_scaled(total, factor, own))
            for c in range(shared, d):
                out[row, c] = private * x[row, c]

    return mix


@kernel(forceinline=True)
def delivered(route: Any, value: float, k: Any, c: Any, d: int) -> float:
    """What arrives of component c of d, on link k."""
    channel, seed, clock, exchange, entries = route
    slot = clock[ROUND] * SLOTS + exchange
    return received(value, channel, seed, slot, np.int64(entries[k]) * d + c)


@kernel
def distorted_mix(
    route: Any,
    shared: int,
    graph: Any,
    weights: Floats,
    kept: Any,
    x: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """`mixing`, through a channel."""
    (offsets, columns), (keep, private) = graph, kept
    for i in range(start, stop):
        for c in range(x.shape[1]):
            total = 0.0
            for k in range(offsets[i], offsets[i + 1] if c < shared else 0):
                if weights[k]:
                    total += weights[k] * (
                        delivered(route, x[columns[k], c], k, c, shared) - x[i, c]
                    )
            out[i, c] = (keep[i] if c < shared else private) * x[i, c] + total


@kernel
def swap(
    route: Any, offsets: Ints, reverse: Ints, sent: Floats, out: Floats, start: int, stop: int
) -> None:
    """Deliver a message for each link to its other end."""
    d, exact = out.shape[1], not (route[0][0] or route[0][1])
    for k in range(np.uint64(offsets[start]), np.uint64(offsets[stop])):
        for c in range(np.uint64(d)):
            value = sent[reverse[k], c]
            out[k, c] = value if exact else delivered(route, value, np.int64(k), np.int64(c), d)


@cache
def link_kernels(d: int, shared: int) -> tuple[Function, Function]:
    """Kernels that put an agent's row on each of its links, and that sum over its links."""

    @kernel
    def spread(offsets: Ints, x: Floats, out: Floats, start: int, stop: int) -> None:
        for i in range(start, stop):
            for k in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
                for c in range(shared):
                    out[k, c] = x[np.uint64(i), c]

    @kernel
    def collect(offsets: Ints, v: Floats, out: Floats, start: int, stop: int) -> None:
        for i in range(start, stop):
            for c in range(d):
                total, k = 0.0, np.uint64(offsets[i])
                while c < shared and k < np.uint64(offsets[i + 1]):
                    total += v[k, c]
                    k += np.uint64(1)
                out[np.uint64(i), c] = total

    return spread, collect


@kernel(forceinline=True)
def turns_of(rounds: float) -> int:
    """Rounded up, unless it passes a whole number only by rounding."""
    return max(int(np.ceil(rounds - 1e-9)), 0)


@kernel
def repeat(rounds: Floats, redraw: Ints, body: Ints, agents: int) -> None:
    """Run ``body`` a number of times, with new links for each time but the first."""
    for i in range(agents):
        if rounds[i, 0] != rounds[0, 0]:
            raise InputError("agents.average needs the same number of rounds at all agents.")
    for turn in range(turns_of(rounds[0, 0])):
        if (turn and run(redraw, agents, agents, 1)) or run(body, agents, agents, 1):
            raise RuntimeError("A round of consensus failed.")
