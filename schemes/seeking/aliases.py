"""The short names by which `tune` and the command line know the laws."""

from typing import NamedTuple

from dynsys.arguments import listing
from dynsys.errors import InputError
from schemes.seeking.base import Seeker
from schemes.seeking.continuous import BasicDSPA, HighOrderDSPA
from schemes.seeking.newton import NewtonSeeking
from schemes.seeking.sampled import SampledDSPA

ALIASES: dict[str, type[Seeker]] = {
    "high-order": HighOrderDSPA,
    "basic": BasicDSPA,
    "sampled": SampledDSPA,
    "newton": NewtonSeeking,
}


class LabelledLaw(NamedTuple):
    """A law, and what messages call it: its alias, or else the name of its class."""

    law: type[Seeker]
    label: str


def resolve_law(scheme: object) -> LabelledLaw:
    """The law that an alias or a class stands for."""
    if isinstance(scheme, str):
        if scheme not in ALIASES:
            raise InputError(
                f"scheme must be one of {listing(map(repr, ALIASES))}; got {scheme!r}."
            )
        return LabelledLaw(ALIASES[scheme], scheme)
    if not (isinstance(scheme, type) and issubclass(scheme, Seeker)):
        raise InputError(
            "scheme must be the class of a law with tuning rules, such as schemes.BasicDSPA or a "
            f"subclass of schemes.ContinuousDSPA, or one of {listing(map(repr, ALIASES))}; "
            f"got {scheme!r:.60}."
        )
    aliases = {law: alias for alias, law in ALIASES.items()}
    return LabelledLaw(scheme, aliases.get(scheme, scheme.__name__))
