# SPDX-License-Identifier: GPL-3.0-or-later
"""The source, relay and destination programs: their profiles, their radios and their reports."""
