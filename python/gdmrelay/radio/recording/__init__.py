# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings, raw or SigMF: the `file:` radio, and the block that records a node."""
