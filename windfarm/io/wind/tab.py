"""WAsP's observed wind climate, ``.tab``.

After a title come latitude, longitude and height; the number of sectors, a factor on the speeds and
an offset of the directions; each sector's per cent; and for each bin its upper speed and its per
mille in each sector.
"""

from pathlib import Path

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError
from windfarm.io.choice import choose_height
from windfarm.io.options import Options
from windfarm.io.sources import first_text, read_text
from windfarm.io.wind.climate import Climate, joint, whole_of
from windfarm.io.wind.profile import Profile

_HEAD_LINES = 20  # which hold the first four below the title, even between blank ones


def _numbers(line: str) -> Floats:
    """Empty if the line holds anything else."""
    try:
        return np.array(line.replace(",", ".").split(), np.float64)
    except ValueError:
        return np.zeros(0)


def is_tab(path: Path) -> bool:
    """Whether a file starts as one, and not as a table with tabs."""
    below_title = [line for line in first_text(path).split("\n")[1:_HEAD_LINES] if line.strip()]
    place, sectors, shares, first_bin = map(_numbers, (below_title + [""] * 4)[:4])
    if (
        place.size != 3
        or sectors.size not in (3, 4)
        or shares.size not in (sectors[0], sectors[0] + 1)
    ):
        return False
    # With three sectors, all these lines could be rows of a table with three columns.
    return shares.size != 3 or first_bin.size == 4


def tab_climate(path: Path, options: Options) -> Climate:
    """Each bin stands at its middle."""
    options.allow(path, "height")
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [(number, line) for number, line in numbered if number > 1 and line.strip()]
    place, sectors, shares = (_numbers(line) for _, line in lines[:3])
    choose_height([place[2]], options.height, str(path))
    count, factor, offset = int(sectors[0]), *sectors[1:3]
    has_shares = shares.size == count  # else the bins hold counts
    rows = []
    for number, line in lines[3:] if has_shares else lines[2:]:
        row = _numbers(line)
        rows.append(row)
        if row.size != count + 1 or not ((row >= 0) & (row < np.inf)).all():
            raise InputError(
                f"{path}, line {number}: a bin of a WAsP .tab file needs its upper speed and "
                f"{count} frequencies, none of them negative."
            )
    bins = np.reshape(rows, (-1, count + 1))
    edges, table = np.append(0.0, factor * bins[:, 0]), bins[:, 1:].T
    if not rows or not (np.diff(edges[1:]) > 0).all():
        raise InputError(f"{path}: a WAsP .tab file needs bins whose speeds increase.")
    whole, totals = table.sum(), table.sum(axis=1, keepdims=True)
    if has_shares:
        whole = whole_of(shares)
        table = shares[:, None] * table / np.where(totals > 0, totals, 1.0)
    directions = offset + 360 / count * np.arange(count)
    climate = joint(directions, (edges[1:] + edges[:-1]) / 2, table, whole)
    return climate._replace(profile=Profile(place[2]) if place[2] > 0 else None)
