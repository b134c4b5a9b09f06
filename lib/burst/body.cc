// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/body.h"

namespace gdm::burst {
namespace {

const Known<PILOT_LEN> KNOWN_PILOTS(PILOTS);

constexpr double PITCH = SEGMENT_LEN + PILOT_LEN, RADIAN = 1 / (2 * M_PI);
constexpr double square(double x) { return x * x; }

// Two clocks are expected to differ by this much. The loop pulls in three times as far.
constexpr double CLOCK_ERROR = 100e-6;
// From one pilot to the next: 0.001 symbols and 0.1 ppm; 0.03 radians and 0.01 radians a segment.
constexpr Track::Wander LAG_WANDER{ square(1e-3) / PITCH, square(1e-7) / PITCH };
constexpr Track::Wander PHASE_WANDER{ square(0.03 * RADIAN) / PITCH, square(0.01 * RADIAN / PITCH) / PITCH };
// The filter keeps one timing for this many symbols.
constexpr int STEADY_LEN = 64;
// Smoothing may move the last symbols later than they were predicted.
constexpr int MARGIN = 2;

Track::State first_phase(const Acquired& head)
{
    // The Cramér-Rao bounds for a tone's phase at its centre and for its frequency.
    const double variance = bounded(head.noise_var / head.signal, 100) / (2 * HEAD_LEN) * square(RADIAN);
    return { head.phase, 0, variance, 0, 12 * variance / square(HEAD_LEN) };
}

} // namespace

Body::Body(MatchedFilter& filter, const Acquired& head, Layout layout)
    : layout(layout),
      filter_(filter),
      head_(head),
      lag_(HEAD_CENTRE, { 0, 0, head.time_var + square(1e-3), 0, square(CLOCK_ERROR) }, LAG_WANDER),
      phase_(HEAD_CENTRE, first_phase(head), PHASE_WANDER)
{
}

bool Body::track(int64_t until)
{
    for (int64_t segment = lost_.size(); segment < layout.segments(); segment++) {
        const double first = layout.pilots_at(segment), centre = first + (PILOT_LEN - 1) / 2.0;
        const double lag = bounded(lag_.predict(centre), 1 + 10 * CLOCK_ERROR * centre);
        if (filter_.needs(time_of(first + PILOT_LEN + MARGIN, lag)) > until)
            return false;
        Complex y[PILOT_LEN];
        const double phase = phase_.predict(first);
        filter_.read(head_.tuning, time_of(first, lag), PILOT_LEN, y, phase, phase_.predict(first + 1) - phase);
        const Fit fit(y, KNOWN_PILOTS);
        lag_.extend(centre), phase_.extend(centre);

        // Something stronger than noise that is not the pilots: a collision, or dropped samples.
        // Symbols from there would be wrong, and yet look reliable to a combiner.
        const double power = std::norm(fit.gain), left = fit.residual / (PILOT_LEN - 1);
        lost_.push_back(!(left < 4 * head_.noise_var || left < power));
        if (lost_.back() || !(power > 1e-6 * head_.noise_var))
            continue;
        lag_.correct(-fit.late(), head_.noise_var / (2 * fit.timing_weight) + square(0.1 * fit.late()) + 1e-6);
        phase_.correct(std::arg(fit.gain) * RADIAN, head_.noise_var / (2 * PILOT_LEN * power) * square(RADIAN));
    }
    return true;
}

void Body::read(size_t knot, int64_t first, int count, Complex* out)
{
    for (int done = 0; done < count; done += STEADY_LEN) {
        const int length = std::min(STEADY_LEN, count - done);
        const double at = double(first + done), lag = lag_.at(knot, at + (length - 1) / 2.0);
        filter_.read(head_.tuning, time_of(at, lag), length, out + done, phase_.at(knot, at), phase_.slope(knot, knot + 1));
    }
}

Measured Body::finish(Complex* frames, uint8_t* reports)
{
    lag_.smooth(), phase_.smooth();
    PowerMeter meter;
    Complex y[SEGMENT_LEN + PILOT_LEN], word[REPORT_LEN];
    static_assert(HEAD_LEN <= SEGMENT_LEN);
    const Known<HEAD_LEN> head(encode_head(head_.fields));
    read(0, 0, HEAD_LEN, y);
    for (int first = 0; first + PILOT_LEN <= HEAD_LEN; first += PILOT_LEN)
        meter.add(Fit(y, head, first, PILOT_LEN));

    std::vector<bool> erased(layout.frames);
    const int64_t tracked = lost_.size();
    for (int64_t segment = 0; segment < layout.segments(); segment++) {
        const bool good = segment < tracked && !lost_[segment] && !(segment && lost_[segment - 1]);
        if (good) {
            const int length = layout.segment_len(segment);
            read(segment, layout.segment_at(segment), length + PILOT_LEN, y);
            meter.add(Fit(y + length, KNOWN_PILOTS));
        }
        layout.each_run(segment, [&](int at, int count, int64_t frame, int64_t index) {
            if (index >= 0 && good) {
                std::copy_n(y + at, count, frames + frame * layout.frame_len + index);
            } else if (index >= 0) {
                erased[frame] = true;
            } else {
                for (int k = 0; k < count; k++)
                    word[REPORT_LEN + index + k] = good ? y[at + k] : 0;
                if (index + count == 0)
                    reports[frame] = uint8_t(decode_report(filter_.store.kernels, word));
            }
        });
    }
    int64_t erasures = 0;
    for (int64_t frame = 0; frame < layout.frames; frame++)
        if (erased[frame]) {
            std::fill_n(frames + frame * layout.frame_len, layout.frame_len, Complex());
            reports[frame] = NO_REPORT, erasures++;
        }
    const double stretch = lag_.slope(0, tracked);
    return { time_of(-PADDING, lag_.at(0, -PADDING)), head_.tuning.offset + phase_.slope(0, tracked) / (1 + stretch),
             1 / (1 + stretch) - 1, meter.noise_var(), meter.signal(), erasures };
}

} // namespace gdm::burst
