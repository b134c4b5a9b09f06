# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a node gets no packet. `watch` is the way in, and `causes` holds the reasoning."""
