# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of a simulation on waveforms."""

from dataclasses import dataclass, replace

import numpy as np

from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.phy import checks
from gdmrelay.phy.channel import Channel, Tone
from gdmrelay.phy.delay_profile import DelayProfile
from gdmrelay.phy.fading import Fading
from gdmrelay.phy.impairments import Impairments


@dataclass(frozen=True, kw_only=True)
class Waveform:
    """The bursts, and what every link and radio does to them besides the fading.

    Args:
        frames_per_slot: frames in a burst. By default one packet, the receiver's hardest case.
        max_offset: each burst's carrier offset is drawn within this many symbol rates, which is
            also how far the receiver searches. A `carrier_offset` in the fading fixes it instead.
        ppm: each sample clock's error is drawn within this.
        delay_profile: "EPA", "EVA", "ETU", or taps such as "0:0,1.5us:-3".
        tones: interferers, as (offset in Hz, dB above the mean signal).
        phase_noise_deg, iq_gain_db, iq_phase_deg, compression_db: of every radio.
        equalizer, cancel_tones: as for BurstReceiver.
    """

    sample_rate: float = 1e6
    samples_per_symbol: int = 4
    frames_per_slot: int | None = None
    max_offset: float = 0.1
    ppm: float = 40.0
    delay_profile: str | None = None
    tones: tuple[tuple[float, float], ...] = ()
    phase_noise_deg: float = 0.0
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    compression_db: float | None = None
    equalizer: bool = True
    cancel_tones: bool = True

    def __post_init__(self) -> None:
        ReceiverSettings(equalizer=self.equalizer, cancel_tones=self.cancel_tones)
        tones = [tone if isinstance(tone, Tone) else Tone(*tone) for tone in self.tones]
        vars(self).update(
            sample_rate=checks.real("sample_rate", self.sample_rate, 1e3, 1e9),
            samples_per_symbol=checks.integer("samples_per_symbol", self.samples_per_symbol, 2, 32),
            ppm=checks.real("ppm", self.ppm, 0, 1000),
            tones=tuple((tone.offset_hz, tone.power_db) for tone in tones),
        )
        if self.delay_profile is not None:
            vars(self)["delay_profile"] = str(DelayProfile.parse(self.delay_profile))
        for offset_hz, _ in self.tones:
            checks.real("a tone's offset", offset_hz, -self.sample_rate / 2, self.sample_rate / 2)

    @property
    def symbol_rate(self) -> float:
        return self.sample_rate / self.samples_per_symbol

    def channel(self, fading: Fading) -> Channel:
        """Every link, before a burst's own offsets and delay are drawn."""
        radio = Impairments(
            phase_noise_deg=self.phase_noise_deg,
            iq_gain_db=self.iq_gain_db,
            iq_phase_deg=self.iq_phase_deg,
            compression_db=self.compression_db,
        )
        moves = fading.kind == "doppler" and fading.doppler > 0
        return Channel(
            fading="rayleigh" if fading.kind == "doppler" and not moves else fading.kind,
            k_factor=fading.k_factor,
            doppler_hz=fading.doppler * self.symbol_rate if moves else None,
            delay_profile=self.delay_profile,  # type: ignore[arg-type]
            tones=tuple(Tone(*tone) for tone in self.tones),
            transmitter=radio,
            receiver=radio,
        )

    def drawn(self, channel: Channel, fading: Fading, rng: np.random.Generator) -> Channel:
        """`channel` with one burst's own offsets and delay."""
        offset, delay, *clocks = rng.uniform(-1, 1, 4).tolist()
        offset = fading.carrier_offset or offset * self.max_offset
        return replace(
            channel,
            offset_hz=offset * self.symbol_rate,
            delay_s=min(1.0, (1 + delay) / self.symbol_rate),
            ppm=sum(clocks) * self.ppm,
        )
