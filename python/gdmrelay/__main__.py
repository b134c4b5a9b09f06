# SPDX-License-Identifier: GPL-3.0-or-later
"""`python -m gdmrelay` is the `gr-gdmrelay` command."""

import sys

from gdmrelay.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
