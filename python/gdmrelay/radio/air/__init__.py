# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated air: a process that nodes join over ZeroMQ, and the radio that joins it."""
