# SPDX-License-Identifier: GPL-3.0-or-later
"""What a network carries: a file, a stream, datagrams or the test pattern.

A `Sender` turns it into packets at the source, and a `Collector` gathers them at the destination.
"""
