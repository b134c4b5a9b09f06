# SPDX-License-Identifier: GPL-3.0-or-later
"""Benchmarks. `./gr-gdmrelay bench` runs the `rows` of each suite."""
