# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulator and a flowgraph of the blocks measure the same error rates."""

import pytest
from gnuradio import gdmrelay, gr

from bench.simulation_checks import deviation
from flowgraph_tools import ArraySink
from gdmrelay.blocks.graph import run_graph
from gdmrelay.phy.errors import count_errors, random_symbols
from gdmrelay.sim import Scenario, simulate_point

pytestmark = pytest.mark.timeout(300, method="thread")
FMT = gdmrelay.FrameFormat(4, 16, 128)
FRAMES = 40_000


def flowgraph_errors(scenario, snr_db):
    first_db, last_db = zip(*scenario.branch_snrs_db(snr_db), strict=True)
    channel = gdmrelay.relay_channel(
        FMT,
        scenario.relays,
        snr_db,
        first_db,
        last_hop_snr_db=last_db,
        fading=scenario.fading,
        reference=scenario.reference,
        report=scenario.reliability == "reported",
    )
    receiver = {name: getattr(scenario, name) for name in ("detector", "reference", "reliability")}
    combiner = gdmrelay.combiner(FMT, scenario.relays, scenario.relay_sers(snr_db), **receiver)
    top, decided = gr.top_block(), ArraySink.after(combiner)
    top.connect(gdmrelay.symbol_source(FMT, 7, FRAMES), gdmrelay.modulator(FMT), channel)
    top.connect(channel, combiner, decided)
    for relay in range(1, scenario.relays + 1):
        top.connect((channel, relay), (combiner, relay))
    run_graph(top)
    return count_errors(random_symbols(FMT.order, 7, 0, FRAMES, FMT.data_len), decided.items)


@pytest.mark.parametrize(
    ("scenario", "snr_db"),
    [
        (Scenario(FMT, 1), 14),
        (Scenario(FMT, 2, "pld", relay_gain_db=(0, 6), last_hop_gain_db=(3, -8)), 11),
        (Scenario(FMT, 2, reference="refined", reliability="reported"), 9),
        (Scenario(FMT, 1, "amld", reliability="blind", fading=gdmrelay.Fading("rician")), 10),
    ],
    ids=["paper", "unequal links", "refined and reported", "blind in Rician fading"],
)
def test_a_flowgraph_agrees_with_the_simulator(scenario, snr_db):
    symbols, bits = flowgraph_errors(scenario, snr_db)
    point = simulate_point(scenario, snr_db, precision=0.02)
    shares = {"ser": symbols / FMT.data_len, "ber": bits / (2 * FMT.data_len), "fer": symbols > 0}
    for rate, values in shares.items():
        standard_error = values.std() / FRAMES**0.5
        assert standard_error < 0.03 * values.mean()
        assert abs(deviation(point, values.mean(), standard_error, rate)) < 4
