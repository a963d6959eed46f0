"""Networks whose links change from round to round, or delay or distort what they carry."""

from dynsys.network.changing.base import Links
from dynsys.network.changing.channels import Noisy, Quantized
from dynsys.network.changing.models import Bursty, Gossip, RandomLinks, Waking
from dynsys.network.changing.protocols import Compressed, Delayed, Messages
from dynsys.network.changing.sequence import Sequence

__all__ = [
    "Bursty",
    "Compressed",
    "Delayed",
    "Gossip",
    "Links",
    "Messages",
    "Noisy",
    "Quantized",
    "RandomLinks",
    "Sequence",
    "Waking",
]
