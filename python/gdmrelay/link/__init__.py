# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets, bursts, rounds and schedules, with no GNU Radio."""
