"""The blocks that carry one value of each agent to its neighbours."""

import numpy as np

from dynsys.arguments import Floats, Ints, Shape, SparseMatrix
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.system import System
from dynsys.jit.arrays import copy_into
from dynsys.jit.kernels import kernel
from dynsys.network.matrices import rows_of
from schemes.consensus.messages import Messages


def channel(
    messages: Messages,
    value: str,
    shape: Shape,
    laplacian: SparseMatrix,
    *,
    switching: bool,
    transposed: bool,
) -> list[System]:
    """From the signal ``value`` to ``received(value)``. A sender counts in ``counter(value)``."""
    blocks: list[System] = []
    sent = value
    if messages.period:
        sent = f"_{value}_sent" if messages.delay else received(value)
        sender = _sender(messages, shape, laplacian, switching=switching, transposed=transposed)
        stem = value.strip("_")
        names = {"value": value, "sent": sent, "messages": counter(value)}
        if "owed" in sender.states:
            names["owed"] = f"_{stem}_owed"
        names["last"] = f"{stem}_last_sent"
        blocks.append(sender.renamed(names))
    if messages.delay:
        line = Block("messages", inputs={"sent": shape}, delayed={"late": ("sent", messages.delay)})
        blocks.append(line.renamed({"sent": sent, "late": received(value)}))
    return blocks


def _sender(
    messages: Messages, shape: Shape, laplacian: SparseMatrix, *, switching: bool, transposed: bool
) -> Block:
    """The block that samples ``value`` into ``sent``, and counts each agent's messages."""
    rows, columns = rows_of(laplacian), laplacian.indices
    links = np.flatnonzero(rows != columns)
    senders = (rows if transposed else columns)[links].astype(np.int64)
    agents = shape[0]
    states = {"last": np.zeros(shape), "messages": np.zeros(agents)}
    inputs = {"value": shape}
    parameters: dict[str, object] = {"threshold": messages.threshold, "links": (links, senders)}
    scratch = {}
    if switching:
        inputs["_entries"] = (laplacian.nnz,)
    else:
        parameters["_entries"] = laplacian.data
    # A link that was down is owed the message that it missed. That needs remembering only with a
    # threshold, since the agent may then be silent when the link is back.
    if switching and messages.threshold:
        states["owed"] = np.zeros(links.size)
    else:
        parameters["owed"] = np.zeros(links.size)
        scratch["next_owed"] = links.size
    return Block(
        "messages",
        states=states,
        inputs=inputs,
        outputs={"sent": shape, "_sending": agents},
        parameters=parameters,
        scratch=scratch,
        output=_send,
        update=_remember,
        sparsity="diagonal",
        period=messages.period,
    )


def received(value: str) -> str:
    """The name of a signal as its neighbours have it."""
    return f"_{value}_received"


def counter(value: str) -> str:
    """The name of the count of the messages that carry a signal."""
    return f"{value.strip('_')}_messages"


def total(values: list[str], agents: int) -> System:
    """``messages``, the sum of the counts of some signals.

    It is not written as `Equations`, which take longer to build than all the rest of a scheme, and
    which a sweep's store takes for a block of the user's.
    """
    return _sum_of([counter(value) for value in values], agents)


def _sum_of(counts: list[str], agents: int) -> System:
    if len(counts) > 2:
        *earlier, last = counts
        subtotal = f"_before_{last}"
        before = _sum_of(earlier, agents).renamed({"messages": subtotal})
        return Diagram([before, _sum_of([subtotal, last], agents)], name="messages")
    inputs = dict(zip(("first", "second"), counts, strict=False))
    block = Block(
        "messages",
        inputs=dict.fromkeys(inputs, agents),
        outputs={"messages": agents},
        parameters={"second": np.zeros(agents)} if len(counts) == 1 else {},
        output=_add,
        sparsity="diagonal",
    )
    return block.renamed(inputs)


@kernel
def _send(
    threshold: float, value: Floats, last: Floats, messages: Floats, sent: Floats, _sending: Floats
) -> None:
    new, old, out = value.ravel(), last.ravel(), sent.ravel()
    width = new.size // _sending.size
    for i in range(_sending.size):
        squared_change = 0.0
        for k in range(i * width, (i + 1) * width):
            squared_change += (new[k] - old[k]) ** 2
        has_sent = messages[i] > 0
        silent = has_sent and squared_change < threshold**2
        _sending[i] = 0.0 if silent else 1.0
        for k in range(i * width, (i + 1) * width):
            out[k] = old[k] if silent else new[k]


@kernel
def _remember(
    links: tuple[Ints, Ints],
    _entries: Floats,
    sent: Floats,
    _sending: Floats,
    owed: Floats,
    next_owed: Floats,
    next_last: Floats,
    next_messages: Floats,
) -> None:
    copy_into(next_last, sent)
    entries, senders = links
    for k in range(entries.size):
        next_owed[k] = max(owed[k], _sending[senders[k]])
        link_is_up = _entries[entries[k]] != 0
        if link_is_up:
            next_messages[senders[k]] += next_owed[k]
            next_owed[k] = 0.0


@kernel
def _add(first: Floats, second: Floats, messages: Floats) -> None:
    for i in range(messages.size):
        messages[i] = first[i] + second[i]
