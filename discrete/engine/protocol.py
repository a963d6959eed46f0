"""Kernels for messages that are late, withheld or compressed, as a `Protocol` says.

For each exchange a sender has a row of ``memory``: the rounds so far, the messages it has sent,
and a ring of its neighbours' copy of its value in the last rounds.
"""

import math
from typing import Any

import numpy as np

from discrete.engine.arithmetic import rows_of_agents
from discrete.engine.messages import SLOTS, delivered
from dynsys.arguments import Floats, Ints
from dynsys.jit.draws import uniform
from dynsys.jit.kernels import kernel
from dynsys.network.changing.spec import Protocol

#: The columns of a sender's row.
_ROUNDS, _SENT, RING = range(3)


@kernel(forceinline=True)
def _start_of(protocol: Protocol, round_: int, width: int) -> int:
    """Where the ring has the copy of a round; before the first, that of the first."""
    return RING + max(round_, 0) % (protocol.latest + 1) * width


@kernel
def publish(
    protocol: Protocol, key: Any, offsets: Ints, x: Floats, memory: Floats, start: int, stop: int
) -> None:
    """Bring each sender's copy up to date. ``key`` is a seed, the exchange and the rows' places."""
    seed, exchange, places = key
    width = (memory.shape[1] - RING) // (protocol.latest + 1)
    first, last = rows_of_agents(offsets, start, stop)
    kept, scores = protocol.kept if protocol.kept < width else 0, np.empty(width)
    for i in range(first, last):
        now, moved = int(memory[i, _ROUNDS]), 0.0
        at, before = _start_of(protocol, now, width), _start_of(protocol, now - 1, width)
        for c in range(width):
            memory[i, at + c] = memory[i, before + c]
            scores[c] = abs(x[i, c] - memory[i, at + c])
            moved += scores[c] ** 2
        memory[i, _ROUNDS] += 1
        if now and math.sqrt(moved) < protocol.threshold * protocol.decay**now:
            continue
        memory[i, _SENT] += 1
        if protocol.at_random:
            for c in range(width):
                scores[c] = uniform(seed, now * SLOTS + exchange, places[i] * width + c)
        least = _kth_largest(scores, kept) if kept else -1.0
        ties = kept  # how many entries that equal the least one may still be sent
        for c in range(width):
            if scores[c] > least:
                ties -= 1
        for c in range(width):
            is_tie = scores[c] == least
            if not (scores[c] < least or (is_tie and ties <= 0)):
                memory[i, at + c] = x[i, c]
            if is_tie:
                ties -= 1


@kernel
def _kth_largest(values: Floats, k: int) -> float:
    return float(np.partition(values, len(values) - k)[len(values) - k])


@kernel(forceinline=True)
def _delay(protocol: Protocol, key: Any, round_: int, link: Any) -> int:
    """Of the message that left in a round. ``key`` is a seed, and a number for each link."""
    choices = protocol.latest - protocol.earliest + 1
    if choices == 1 or round_ < 0:
        return protocol.earliest
    return protocol.earliest + int(choices * uniform(key[0], round_, key[1][link]))


@kernel(forceinline=True)
def _newest(protocol: Protocol, key: Any, now: int, link: Any) -> int:
    """The round of the newest message that has arrived."""
    sent = now - protocol.earliest
    while sent + _delay(protocol, key, sent, link) > now:
        sent -= 1
    return sent


@kernel
def late_mix(
    messages: Any,
    graph: Any,
    weights: Floats,
    kept: Any,
    memory: Floats,
    x: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """`messages.mixing` on the copies. With ``once``, each message counts in one round only."""
    (protocol, key, route, once), (offsets, columns), (keep, private) = messages, graph, kept
    width = (memory.shape[1] - RING) // (protocol.latest + 1)
    for i in range(start, stop):
        now = int(memory[i, _ROUNDS]) - 1
        own = _start_of(protocol, now - protocol.latest if protocol.equally_late else now, width)
        for c in range(x.shape[1]):
            out[i, c] = private * x[i, c]
        for c in range(width):
            out[i, c] += (keep[i] - private) * memory[i, own + c]
        for k in range(offsets[i], offsets[i + 1]):
            newest = _newest(protocol, key, now, k)
            own = _start_of(protocol, newest if protocol.equally_late else now, width)
            for c in range(width):
                out[i, c] -= weights[k] * memory[i, own + c]
            for sent in range(max(now - protocol.latest, 0) if once else newest, newest + 1):
                if weights[k] and (not once or sent + _delay(protocol, key, sent, k) == now):
                    at = _start_of(protocol, sent, width)
                    for c in range(width):
                        value = delivered(route, memory[columns[k], at + c], k, c, width)
                        out[i, c] += weights[k] * value


@kernel
def late_swap(
    messages: Any, offsets: Ints, reverse: Ints, memory: Floats, out: Floats, start: int, stop: int
) -> None:
    """`messages.swap` on the copies."""
    protocol, key, route, _ = messages
    width = out.shape[1]
    for k in range(offsets[start], offsets[stop]):
        at = _start_of(protocol, _newest(protocol, key, int(memory[k, _ROUNDS]) - 1, k), width)
        for c in range(width):
            out[k, c] = delivered(route, memory[reverse[k], at + c], k, c, width)


@kernel
def tally(
    sizes: Any,
    graph: Any,
    live: Floats,
    memory: Floats,
    heard: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """The messages and numbers that each agent is sent: news, on the links that are up.

    ``sizes`` are the numbers in one message and in the whole value. ``heard`` is how many of its
    sender's messages each link has had.
    """
    (one, whole), (offsets, senders) = sizes, graph
    for i in range(start, stop):
        out[i, 0] = out[i, 1] = 0.0
        for k in range(offsets[i], offsets[i + 1]):
            news = memory[senders[k], _SENT] - heard[k, 0]
            if live[k] and news:
                heard[k, 0] += news
                out[i, 0] += 1
                out[i, 1] += min(news * one, whole)
