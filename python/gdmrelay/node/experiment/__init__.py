# SPDX-License-Identifier: GPL-3.0-or-later
"""Steps the transmit gain, and compares the measured error rates with those that theory expects."""
