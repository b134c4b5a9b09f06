# SPDX-License-Identifier: GPL-3.0-or-later
"""The symbol level: arrays in, arrays out, and no GNU Radio."""
