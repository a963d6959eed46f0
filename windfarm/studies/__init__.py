"""Studies on a farm: one closed-loop run, a year of wind, a comparison of searches."""

from dynsys.errors import require_unshadowed

require_unshadowed("schemes")
