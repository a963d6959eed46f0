"""In a checkout, ``python -m figures`` is ``dynsys figures``."""

import sys

from dynsys.cli import main

if __name__ == "__main__":
    main(["figures", *sys.argv[1:]])
