"""python -m influence_ui.cli"""

import sys

from influence_ui.cli import main

if __name__ == "__main__":
    sys.exit(main())
