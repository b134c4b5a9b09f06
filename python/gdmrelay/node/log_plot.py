# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws a destination's log: each link's SNR, offset, delay spread and error rate, by round."""

import os
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from gdmrelay.link.packets import PacketFormat
from gdmrelay.link.tally import Record
from gdmrelay.node.display import link_name
from gdmrelay.node.log import read_log
from gdmrelay.phy import checks
from gdmrelay.phy.frame import MAX_RELAYS, FrameFormat
from gdmrelay.sim.plots import COLOURS, new_figure

_MOST_WINDOWS = 64
_HEARD, _SNR, _OFFSET, _SPREAD, _ERRORS, _TRIALS, _FACTS = range(7)


@dataclass
class History:
    """`sums[window, link, fact]` over windows of `width` rounds. The last link is the combined."""

    sums: np.ndarray
    of_symbols: bool = False
    width: int = 1
    rounds: int = 0

    def add(self, facts: np.ndarray, rounds: int = 1) -> None:
        """Add `rounds` equal rounds. Windows merge in pairs, so any log fits the same memory."""
        end = self.rounds + rounds
        while end > _MOST_WINDOWS * self.width:
            merged = self.sums[::2] + self.sums[1::2]
            self.sums, self.width = np.concatenate([merged, 0 * merged]), 2 * self.width
        while self.rounds < end:
            window = self.rounds // self.width
            count = min(end, (window + 1) * self.width) - self.rounds
            self.sums[window] += count * facts
            self.rounds += count


def read_history(path: str | os.PathLike[str]) -> History:
    """Errors are of symbols if the log is of the test pattern, else of packets."""
    try:
        records = read_log(path)
        start = next(records)
        if start["node"] != "destination":
            raise ValueError(f"{path} is the log of {start['node']}: give the destination's")
        frame = start["network"]["fmt"]
        fmt = FrameFormat(frame["order"], frame["block_len"], frame["frame_len"])
        links = checks.integer("relays", start["network"]["relays"], 0, MAX_RELAYS) + 1
        of_symbols = start["pattern"] and not start["network"].get("feedback")
        history = History(np.zeros((_MOST_WINDOWS, links + 1, _FACTS)), of_symbols)
        packets = PacketFormat(fmt)
        key = "symbol_errors" if history.of_symbols else "packet_errors"
        for record in records:
            span = packets.for_code(record.get("code", "none")).frames_per_packet
            per_frame = fmt.data_len if history.of_symbols else 1 / span
            if record["kind"] == "round":
                counts = [*record["links"], record["combined"]]
                history.add(_facts(counts, key, record["frames"] * per_frame))
            elif record["kind"] == "delivered":  # with feedback, one link's copies
                facts = np.zeros((links + 1, _FACTS))
                slot = checks.integer("slot", record["slot"], 0, links - 1)
                facts[[slot, -1]] = _facts([record], key, record["packets"])
                history.add(facts)
            elif record["kind"] == "missed":
                rounds = checks.integer("rounds", record["rounds"], 1, 2**63)
                trials = record["frames"] / rounds * per_frame
                history.add(_facts([None] * (links + 1), key, trials), rounds)
    except (KeyError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged ({error!r}): give a file that --log wrote") from None
    if not history.rounds:
        raise ValueError(f"{path} holds no round, so there is nothing to draw")
    return history


def _facts(links: list[Record | None], key: str, trials: float) -> np.ndarray:
    return np.array(
        [
            (0, 0, 0, 0, trials, trials)
            if link is None
            else (
                1,
                10 ** (link.get("snr_db", 0) / 10),
                link.get("offset_hz", 0),
                link.get("delay_spread", np.nan),  # version 0.1 did not measure it
                link[key],
                trials,
            )
            for link in links
        ],
        float,
    )


def draw_history(history: History) -> Figure:
    windows = -(-history.rounds // history.width)
    edges = np.minimum(np.arange(windows + 1) * history.width, history.rounds)
    middles = (edges[:-1] + edges[1:] - 1) / 2
    links = history.sums[:windows].transpose(1, 2, 0)
    with_spread = not np.isnan(links[:-1, _SPREAD]).any()
    figure = new_figure(8, 8 + with_spread)
    heights = (2, 1, 1, 3) if with_spread else (2, 1, 3)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    level, offset, *spread, errors = panels
    for slot, sums in enumerate(links):
        combined = slot == len(links) - 1
        colour = "black" if combined else COLOURS[slot % (len(COLOURS) - 1)]
        wrong, trials = sums[_ERRORS].sum(), sums[_TRIALS].sum()
        total = f"{wrong / trials:.2e}" if wrong else f"no error in {trials:.0f}"
        label = f"{'combined' if combined else link_name(slot)}: {total}"
        rates = np.where(sums[_ERRORS] > 0, sums[_ERRORS], np.nan) / sums[_TRIALS]
        errors.semilogy(middles, rates, ".-", color=colour, label=label, linewidth=1 + combined)
        if not combined:
            heard = np.where(sums[_HEARD] > 0, sums[_HEARD], np.nan)
            level.plot(middles, 10 * np.log10(sums[_SNR] / heard), ".-", color=colour)
            offset.plot(middles, sums[_OFFSET] / heard / 1e3, ".-", color=colour)
            for axes in spread:
                axes.plot(middles, sums[_SPREAD] / heard, ".-", color=colour)
    errors.set_ylim(0.5 / links[-1, _TRIALS].max(), 1.5)
    errors.set_ylabel(f"{'symbol' if history.of_symbols else 'packet'} error rate")
    errors.set_xlabel(
        f"round (a point covers {history.width}; it is left out where there is no error; "
        "a missed burst counts as wrong)"
    )
    level.set_ylabel("SNR (dB)")
    offset.set_ylabel("carrier offset (kHz)")
    for axes in spread:
        axes.set_ylabel("RMS delay spread\n(symbols)")
        axes.set_ylim(-0.05, max(1, axes.get_ylim()[1]))
    figure.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    for axes in panels:
        axes.grid(alpha=0.3)
    return figure
