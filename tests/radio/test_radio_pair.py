# SPDX-License-Identifier: GPL-3.0-or-later
"""Two units as one radio: what passes from the receiver's clock to the transmitter's."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

from gdmrelay.blocks import tags
from gdmrelay.radio import Radio, RadioSettings, Traits
from gdmrelay.radio.pair import RadioPair
from gdmrelay.radio.streams import burst_sink


class Unit(Radio):
    def __init__(self, now_s, slipped_s=0.0):
        super().__init__("", RadioSettings(), receive=True, transmit=True)
        self.times_s, self.sent = (now_s, slipped_s), []
        self.sink = burst_sink(lambda _, time_s: self.sent.append((time_s, self.sink.heard_s)))

    @classmethod
    def traits_for(cls, address, settings):
        return Traits()

    def now_s(self):
        return self.times_s[0]

    def slipped_s(self):
        return self.times_s[1]

    def _release(self):
        pass


def test_an_answer_that_was_timed_before_the_receiver_slipped_is_dropped_and_counted():
    transmitter = Unit(now_s=110.0)
    pair = RadioPair(Unit(now_s=10.0, slipped_s=9.5), transmitter)
    marks = [
        gr.tag_utils.python_to_tag((8 * index, key, value, pmt.PMT_F))
        for index, heard_s in enumerate([9.25, 9.75])
        for key, value in (
            (tags.PACKET_LEN, pmt.from_long(8)),
            (tags.TX_TIME, tags.time_to_pmt(heard_s + 1)),
            (tags.HEARD_TIME, tags.time_to_pmt(heard_s)),
        )
    ]
    top = gr.top_block()
    top.connect(blocks.vector_source_c(np.ones(16), tags=marks), pair.sink)
    top.run()
    assert transmitter.sent == [pytest.approx((110.75, 109.75))]
    assert pair.events.counts["dropped"] == pair.events.unsent == 1


def test_the_second_unit_reports_through_the_pair():
    transmitter, said = Unit(0.0), []
    pair = RadioPair(Unit(0.0), transmitter)
    pair.events.listener, pair.events.guard_s = lambda _, message: said.append(message), 0.004
    transmitter.events.late(0.002)
    transmitter.events.lost("gone")
    transmitter.events.lost("still gone")
    assert "guard_s = 0.006 on" in said[0] and said[1:] == ["gone"]
    assert pair.failure == transmitter.failure == "gone" and pair.events.counts["late"] == 1
