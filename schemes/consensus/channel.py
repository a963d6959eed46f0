"""The blocks that carry one value of each agent to its neighbours."""

import numpy as np

from dynsys.arguments import Floats, Ints, Shape, SparseMatrix
from dynsys.blocks.block import Block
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
        rows, columns = rows_of(laplacian), laplacian.indices
        links = np.flatnonzero(rows != columns)
        senders = (rows if transposed else columns)[links].astype(np.int64)
        # Only on a threshold may an agent be silent when a link that missed its message is back.
        owed, may_owe = {"owed": np.zeros(links.size)}, bool(switching and messages.threshold)
        sender = Block(
            "messages",
            states={"last": np.zeros(shape), "messages": np.zeros(shape[0])}
            | (owed if may_owe else {}),
            inputs={"value": shape} | ({"_entries": (laplacian.nnz,)} if switching else {}),
            outputs={"sent": shape, "_sending": shape[0]},
            parameters={"threshold": messages.threshold, "links": (links, senders)}
            | ({} if switching else {"_entries": laplacian.data})
            | ({} if may_owe else owed),
            scratch={} if may_owe else {"next_owed": links.size},
            output=_send,
            update=_remember,
            sparsity="diagonal",
            period=messages.period,
        )
        names = {"value": value, "sent": sent, "messages": counter(value)}
        names |= {"owed": f"_{value.strip('_')}_owed"} if may_owe else {}
        blocks.append(sender.renamed(names | {"last": f"{value.strip('_')}_last_sent"}))
    if messages.delay:
        line = Block("messages", inputs={"sent": shape}, delayed={"late": ("sent", messages.delay)})
        blocks.append(line.renamed({"sent": sent, "late": received(value)}))
    return blocks


def received(value: str) -> str:
    """The name of a signal as its neighbours have it."""
    return f"_{value}_received"


def counter(value: str) -> str:
    """The name of the count of the messages that carry a signal."""
    return f"{value.strip('_')}_messages"


def total(values: list[str], agents: int) -> System:
    """``messages``, the sum of the counts of one or two signals."""
    inputs = dict(zip(("first", "second"), map(counter, values), strict=False))
    block = Block(
        "messages",
        inputs=dict.fromkeys(inputs, agents),
        outputs={"messages": agents},
        parameters={"second": np.zeros(agents)} if len(values) == 1 else {},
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
        distance = 0.0
        for k in range(i * width, (i + 1) * width):
            distance += (new[k] - old[k]) ** 2
        silent = messages[i] > 0 and distance < threshold**2
        _sending[i] = not silent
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
        if _entries[entries[k]] != 0:
            next_messages[senders[k]] += next_owed[k]
            next_owed[k] = 0.0


@kernel
def _add(first: Floats, second: Floats, messages: Floats) -> None:
    for i in range(messages.size):
        messages[i] = first[i] + second[i]
