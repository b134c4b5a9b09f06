# SPDX-License-Identifier: GPL-3.0-or-later
"""A base for blocks that work once for each burst and then wait."""

from gdmrelay.blocks.base import BasicBlock, Port


class BurstBlock(BasicBlock):
    """One input, one output, and output that may be left over from an earlier call."""

    def __init__(self, name: str, in_port: Port, out_port: Port) -> None:
        super().__init__(name, [in_port], [out_port])
        self.wait_cheaply()

    def has_leftovers(self) -> bool:
        """Whether there is output to give without more input."""
        raise NotImplementedError

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self.has_leftovers() else 1]
