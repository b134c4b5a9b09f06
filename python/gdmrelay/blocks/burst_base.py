# SPDX-License-Identifier: GPL-3.0-or-later
"""A base for blocks that work once for each burst and then wait."""

from gdmrelay.blocks.base import BasicBlock, Port


class BurstBlock(BasicBlock):
    """One input, one output, and output that may be left over from an earlier call.

    Before the scheduler lets a block wait, it halves the output that it asks for down to the
    output multiple, and calls `forecast` at each step: 18 calls into Python for a buffer of
    samples. A large multiple cuts that short, and does not bind what `general_work` produces.
    """

    def __init__(self, name: str, in_port: Port, out_port: Port) -> None:
        super().__init__(name, [in_port], [out_port])
        self.gateway.set_max_noutput_items(1 << 30)  # a flowgraph's limit may be below the multiple

    def has_leftovers(self) -> bool:
        """Whether there is output to give without more input."""
        raise NotImplementedError

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self.has_leftovers() else 1]

    def on_start(self) -> None:
        # Not before now, because the multiple also sizes the buffer upstream.
        self.gateway.set_output_multiple(max(1, self.gateway.max_output_buffer(0) // 4))

    def on_stop(self) -> None:
        self.gateway.set_output_multiple(1)
