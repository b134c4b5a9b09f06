# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes `from gnuradio import gdmrelay` the same module as `import gdmrelay`."""

import sys

import gdmrelay

sys.modules[__name__] = gdmrelay
