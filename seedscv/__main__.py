"""``python -m seedscv``."""

import sys

from seedscv._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
