"""How large a table may be. Each limit is far above real files, and bounds time and memory."""

from dynsys.errors import InputError

MAX_BYTES = 200_000_000
MAX_CELLS = 10_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000


def check_size(
    source: str, *, size: int = 0, cells: int = 0, rows: int = 0, columns: int = 0
) -> None:
    """Refuse a table that is past a limit."""
    if size > MAX_BYTES:
        limit = f"{MAX_BYTES / 1e6:g} MB"
    elif columns > MAX_COLUMNS:
        limit = f"{MAX_COLUMNS:,} columns"
    elif rows > MAX_ROWS:
        limit = f"{MAX_ROWS:,} rows"
    elif cells > MAX_CELLS:
        limit = f"{MAX_CELLS:,} cells"
    else:
        return
    raise InputError(f"{source} is past the limit of {limit}. Keep only the part that is needed.")
