# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo: one file, one set of fades, four receivers."""
