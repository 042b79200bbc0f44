"""``python -m fairselect``."""

import sys

from fairselect._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
