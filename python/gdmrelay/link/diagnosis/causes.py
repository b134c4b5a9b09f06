# SPDX-License-Identifier: GPL-3.0-or-later
"""From what a node has heard to why no packet has come of it.

A setting is blamed outright only if a header passes its CRC once the setting is changed.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from gdmrelay.link.burst import Header
from gdmrelay.link.diagnosis import advice
from gdmrelay.link.diagnosis.advice import Cause, kilohertz, option
from gdmrelay.link.diagnosis.evidence import Find, Setting, Stretch, Tried, best_find
from gdmrelay.link.diagnosis.levels import Reading, clipped_share
from gdmrelay.link.diagnosis.probe import CLEAR_GAIN_DB
from gdmrelay.link.diagnosis.spectrum import BINS, Band, rise_db, strongest_tone
from gdmrelay.link.packet_check import codec_for, holds_packet
from gdmrelay.phy.fading import propagate
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.modem import modulate

#: The kinds of cause that only say that nobody has been heard.
QUIET = ("silence", "noise")
_HARMFUL_CLIPPING = 0.02
_HEADER_SNR_DB = 0.0  # from here on, hardly a header is missed
_MARGIN_DB = 4.0
_TONE_WIDTH = 16 / BINS
_STRONGER = "raise the sender's transmit gain or shorten the path"


def diagnose(stretches: list[Stretch], setting: Setting, tried: Tried) -> list[Cause]:
    """Every cause that can be named, in the order in which to cure them."""
    if not stretches:
        return [Cause("silence", "the radio gave no samples: check its connection and its address")]
    varying = [each for each in stretches if _varies(each)]
    if not varying and not any(tried.counts.values()):
        value = "zero" if not stretches[0].samples[0] else "the same"
        text = f"every sample is {value}, without even noise: check that the radio or the "
        return [Cause("silence", text + "recording is the right one, and that the source has sent")]
    find, reading = best_find(varying, setting)
    if varying and not (find and find.reading) and all(map(_is_real, varying)):
        text = "I or Q is zero throughout, so the samples are real-valued: record or connect both"
        return [Cause("sample_type", text)]
    if find and (causes := list(_wrong_settings(find, setting, tried))):
        if not find.sighting.has_packet:
            causes += _clipping([find.stretch], setting, proven=False)
        return causes
    if tried.best_snr_db is not None:
        return [_damaged(varying, setting, tried, tried.best_snr_db)]
    if causes := list(_refusals(setting, tried)):
        return causes
    if find and find.sighting.snr_db >= needed_snr_db(setting.network.fmt, tried.code):
        return []  # a burst that this node can take is just coming in
    if find:
        return [_damaged(varying, setting, tried, find.sighting.snr_db)]
    return _clipping(varying, setting, proven=False) or [
        _no_burst(varying, reading, setting, tried)
    ]


def spoilers(stretches: list[Stretch], setting: Setting) -> list[Cause]:
    """What is wrong with a recording whose values crowd full scale, although a packet passed."""
    find, _ = best_find([each for each in stretches if _varies(each)], setting)
    if find and find.reading:
        return [advice.sample_type(setting, find.reading, proven=True)]
    return _clipping(stretches, setting, proven=False)


def _is_real(stretch: Stretch) -> bool:
    return not (stretch.samples.view(np.uint32) << 1).reshape(-1, 2).any(axis=0).all()


def _varies(stretch: Stretch) -> bool:
    words = stretch.samples.view(np.uint64)
    return bool((words != words[0]).any())


def _wrong_settings(find: Find, setting: Setting, tried: Tried) -> Iterator[Cause]:
    sighting = find.sighting
    if tried.best_snr_db is not None:  # then others' bursts are no reason, and nor are weaker ones
        better = sighting.has_packet or sighting.snr_db > tried.best_snr_db + CLEAR_GAIN_DB
        if not better or sighting.fields.network_id != setting.network.network_id:
            return
    if find.reading:
        yield advice.sample_type(setting, find.reading, proven=True)
    yield from advice.tuning(setting, sighting)
    yield from advice.other_network(setting, sighting.fields, sighting)


def _refusals(setting: Setting, tried: Tried) -> Iterator[Cause]:
    """The receiver's own reasons, nearest to a success first."""
    for cause in ("other_format", "other_version", "invalid", "other_slot", "other_network"):
        if cause not in tried.refused:
            continue
        fields, why = tried.refused[cause]
        if causes := list(advice.other_network(setting, fields, None)):
            yield from causes
        elif cause == "other_slot":
            yield Cause(
                "slot",
                f"slot {fields.slot} is heard, but not the slot that this relay listens to: "
                f"{_STRONGER}, or change {option(setting, 'listen', 'N')}",
            )
        else:
            yield Cause("network", f"the bursts are refused: {why}")
        return


def _clipping(stretches: list[Stretch], setting: Setting, proven: bool) -> list[Cause]:
    share = max((clipped_share(each.samples) for each in stretches), default=0.0)
    if share < _HARMFUL_CLIPPING:
        return []
    gain = "--rx-gain" if setting.flags else "rx_gain_db"
    cure = "record again with less gain" if setting.stored else f"lower {gain}"
    blame = "which spoils the frames" if proven else "which may spoil the frames"
    return [Cause("clipping", f"up to {share:.0%} of the samples are clipped, {blame}: {cure}")]


def _damaged(stretches: list[Stretch], setting: Setting, tried: Tried, snr_db: float) -> Cause:
    """Bursts of this network arrive, and their packets fail."""
    needed_db = needed_snr_db(setting.network.fmt, tried.code)
    arrive = f"bursts arrive with an Es/N0 of at most {snr_db:.0f} dB"
    if clipping := _clipping(stretches, setting, proven=True):
        return clipping[0]
    if tried.counts["cut_short"] == tried.counts["bursts"] and snr_db > needed_db:
        return Cause(
            "cut_short",
            "every burst breaks off: samples are probably lost, or two nodes send at once",
        )
    if snr_db > needed_db + _MARGIN_DB:
        return Cause(
            "content",
            f"{arrive}, which is enough, yet no packet passes its CRC: the sender probably sends "
            "plain symbols or other packets than a source node, or the channel changes very fast",
        )
    seen_db = _strength_db(stretches, setting)
    others = any(tried.counts[cause] for cause in ("other_network", "other_slot", "other_format"))
    if seen_db > max(needed_db, snr_db + _MARGIN_DB) and not others:
        echoes = "" if tried.equalizer else f", echoes (give {_equalizer(setting)})"
        return Cause(
            "distortion",
            f"{arrive}, although they stand {seen_db:.0f} dB over the noise: they are distorted, "
            f"probably by too much gain at either end{echoes} or interference",
        )
    code = f", or give the source {option(setting, 'code', '1/2')}" * (tried.code == "none")
    return Cause(
        "weak",
        f"the link is too weak: {arrive}, and a packet needs about {needed_db} dB; "
        f"{_STRONGER}{code}",
    )


def _strength_db(stretches: list[Stretch], setting: Setting) -> float:
    """The Es/N0 that the power in the node's band suggests."""
    sps, centre = setting.tuning
    in_time = [rise_db(each.powers, centre, 1 / sps) for each in stretches]
    in_frequency = [b.snr_db for each in stretches for b in each.bands if _is_ours(b, setting)]
    return max(in_time + in_frequency, default=0.0)


def _equalizer(setting: Setting) -> str:
    return "--equalizer" if setting.flags else "equalizer=True"


def _is_ours(band: Band, setting: Setting) -> bool:
    sps, centre = setting.tuning
    return abs(band.centre - centre) * sps < 0.3 and 0.7 < band.width * sps < 1.5


def _no_burst(
    stretches: list[Stretch], reading: Reading | None, setting: Setting, tried: Tried
) -> Cause:
    if reading and reading.is_plain:
        return advice.sample_type(setting, reading, proven=False)
    bands = [band for stretch in stretches for band in stretch.bands]
    faint = [b for b in bands if _is_ours(b, setting) and b.snr_db < _HEADER_SNR_DB]
    strong = [b for b in bands if b.snr_db >= _HEADER_SNR_DB and b.width > _TONE_WIDTH]
    if tried.counts["bad_header"]:
        why = "bursts collide or are distorted" if strong else f"the link is too weak; {_STRONGER}"
        return Cause(
            "distortion" if strong else "weak",
            f"bursts begin, but no header passes its CRC: probably {why}",
        )
    if strong:
        band = max(strong, key=lambda each: each.snr_db)
        return Cause(
            "foreign",
            f"a signal about {kilohertz(band.width * setting.sample_rate)} wide lies "
            f"{kilohertz(band.centre * setting.sample_rate, '+')} from the centre, but no burst "
            "was found in it: it is probably another system's, which may hide yours; check the "
            "frequency",
        )
    if faint:
        return Cause(
            "weak",
            f"a signal of the right width has an Es/N0 of about {faint[0].snr_db:.0f} dB, so the "
            f"link is probably too weak: {_STRONGER}",
        )
    return _noise(stretches, setting)


def _noise(stretches: list[Stretch], setting: Setting) -> Cause:
    if not stretches or len(stretches[0].samples) < 2 * BINS:
        return Cause("silence", "the samples are too few to hold a burst")
    frequency, share = strongest_tone(stretches[0].powers)
    heard = "a steady tone" if share > 0.5 else "noise"
    with np.errstate(all="ignore"):
        level = float(np.var(stretches[0].samples, dtype=complex).real)
    where = f"{kilohertz(frequency * setting.sample_rate, '+')} and " * (share > 0.5)
    at = f", at {where}{10 * math.log10(level):.0f} dB full scale" if 0 < level < math.inf else ""
    return Cause(
        "noise",
        f"only {heard} was heard{at}: the source is not sending, is on another frequency, or is "
        "far too weak; check its frequency, the antennas and both gains",
    )


@functools.lru_cache(maxsize=8)
def needed_snr_db(fmt: FrameFormat, code: str) -> int:
    """The Es/N0 at which about half of the packets pass, without fading."""
    codec, header = codec_for(fmt, code), Header(0, 0, 1, code=code)
    sent = modulate(fmt, codec.encode(np.zeros((1, codec.data_len), np.uint8)))
    for snr_db in range(-4, 50):
        noise_var = 10 ** (-snr_db / 10)
        copies = (propagate(sent, 1, seed, noise_var=noise_var) for seed in range(5))
        if sum(holds_packet(fmt, header, copy, noise_var) for copy in copies) >= 3:
            break
    return snr_db
