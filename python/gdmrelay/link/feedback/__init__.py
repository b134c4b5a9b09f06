# SPDX-License-Identifier: GPL-3.0-or-later
"""The medium access of a network with feedback. docs/feedback.md specifies it.

`source`, `relay` and `destination` are state machines of events and times, with no thread, socket
or clock of their own. `modem` turns their bursts into frames and back, and `stream` joins them to
what they carry. The nodes and the simulator drive the same ones.
"""
