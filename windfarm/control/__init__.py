"""The controllers of a farm, and the loop that runs any of them."""

from dynsys.errors import require_unshadowed

require_unshadowed("schemes")
