"""Parameters that bring blocks of their own, as a network with late messages does."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import singledispatch
from typing import NamedTuple

from dynsys.arguments import Floats, Shape
from dynsys.blocks.system import System
from dynsys.tracing.graph import Span


class Placed(NamedTuple):
    """An array, and the slots that hold it."""

    span: Span
    shape: Shape


class Attachment(NamedTuple):
    """The blocks that a parameter adds, and the signals that pass between them and the function."""

    systems: list[System]
    #: Further outputs of the function.
    sent: Mapping[str, Placed]
    #: Further inputs that are late copies of these values.
    received: Mapping[str, Placed]
    #: Further inputs that give the strengths of switching links, with all of them up.
    links: Mapping[str, Floats]


class StandIn(ABC):
    """What a traced function gets in place of such a parameter. It serves one trace."""

    @abstractmethod
    def attachment(self, named: Mapping[str, Placed]) -> Attachment:
        """What it adds. ``named`` has the function's states, inputs and outputs.

        The message of an `InputError` goes on from "The function of …".
        """

    @abstractmethod
    def review(self, block: System) -> None:
        """Warn of what the finished block does with it."""


@singledispatch
def stand_in_for(value: object, prefix: str) -> StandIn | None:
    """A new stand-in, if the value needs one. Its signals' names must start with the prefix."""
    return None


@singledispatch
def plain_value(value: object) -> object:
    """What the function gets outside a trace: a network with instant messages and all links up."""
    return value
