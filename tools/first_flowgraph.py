# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a flowgraph, because GNU Radio 3.10.12 complains of a missing file in a user's first one."""

from gnuradio import blocks, gr

top = gr.top_block()
top.connect(blocks.vector_source_b([0]), blocks.null_sink(1))
top.run()
