# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel emulator: a process that nodes join over ZeroMQ, and the radio that joins it."""
