// SPDX-License-Identifier: GPL-3.0-or-later
// The body of a burst on a flat channel: one gain, whose phase and timing the pilots track.
#include "burst/body.h"
#include "burst/track.h"

namespace gdm::burst {
namespace {

// From one pilot to the next: 0.001 symbols and 0.1 ppm; 0.03 radians and 0.01 radians a segment.
constexpr Track::Wander LAG_WANDER{ square(1e-3) / PITCH, square(1e-7) / PITCH };
constexpr Track::Wander PHASE_WANDER{ square(0.03 * RADIAN) / PITCH, square(0.01 * RADIAN / PITCH) / PITCH };
// Smoothing may move the last symbols later than they were predicted.
constexpr int MARGIN = 2;

Track::State first_phase(const Acquired& head)
{
    // The Cramér-Rao bounds for a tone's phase at its centre and for its frequency.
    const double variance = bounded(head.noise_var / head.signal, 100) / (2 * HEAD_LEN) * square(RADIAN);
    return { head.phase, 0, variance, 0, 12 * variance / square(HEAD_LEN) };
}

class FlatBody : public Body {
public:
    FlatBody(MatchedFilter& filter, const Acquired& head, Layout layout)
        : Body(filter, head, head.tuning, head.time, layout),
          lag_(HEAD_CENTRE, { 0, 0, head.time_var + square(1e-3), 0, square(CLOCK_ERROR) }, LAG_WANDER),
          phase_(HEAD_CENTRE, first_phase(head), PHASE_WANDER)
    {
    }

    Measured finish(Complex* frames, uint8_t* reports) override;

private:
    bool is_tracked() const override { return int64_t(lost_.size()) == layout.segments(); }
    bool measure_next(int64_t until) override;
    void read(size_t knot, int64_t first, int count, Complex* out);

    Track lag_;   // in symbols, behind the header's timing
    Track phase_; // in cycles, beyond the header's tuning
    std::vector<bool> lost_; // for the pilots of each segment so far
};

bool FlatBody::measure_next(int64_t until)
{
    const double first = layout.pilots_at(lost_.size()), centre = first + (PILOT_LEN - 1) / 2.0;
    const double lag = bounded(lag_.predict(centre), 1 + 10 * CLOCK_ERROR * centre);
    if (filter_.needs(time_of(first + PILOT_LEN + MARGIN, lag)) > until)
        return false;
    tones_.advance(time_of(first + PILOT_LEN + MARGIN, lag));
    Complex y[PILOT_LEN];
    const double phase = phase_.predict(first);
    tones_.read(tuning_, time_of(first, lag), PILOT_LEN, y, phase, phase_.predict(first + 1) - phase);
    const Fit fit(y, KNOWN_PILOTS);
    lag_.extend(centre), phase_.extend(centre);

    const double power = std::norm(fit.gain);
    lost_.push_back(!judge(fit, head_.noise_var, time_of(first, lag)));
    if (!lost_.back() && power > 1e-6 * head_.noise_var) {
        lag_.correct(-fit.late(), head_.noise_var / (2 * fit.timing_weight) + square(0.1 * fit.late()) + 1e-6);
        phase_.correct(std::arg(fit.gain) * RADIAN, head_.noise_var / (2 * PILOT_LEN * power) * square(RADIAN));
    }
    return true;
}

void FlatBody::read(size_t knot, int64_t first, int count, Complex* out)
{
    for (int done = 0; done < count; done += STEADY_LEN) {
        const int length = std::min(STEADY_LEN, count - done);
        const double at = double(first + done), lag = lag_.at(knot, at + (length - 1) / 2.0);
        tones_.read(tuning_, time_of(at, lag), length, out + done, phase_.at(knot, at), phase_.slope(knot, knot + 1));
    }
}

Measured FlatBody::finish(Complex* frames, uint8_t* reports)
{
    lag_.smooth(), phase_.smooth();
    Delivery delivery(*this, frames, reports);
    Complex y[SEGMENT_LEN + PILOT_LEN];
    static_assert(HEAD_LEN <= SEGMENT_LEN);
    read(0, 0, HEAD_LEN, y);
    delivery.add_head(y);
    const int64_t tracked = lost_.size();
    for (int64_t segment = 0; segment < tracked; segment++)
        if (!lost_[segment] && !(segment && lost_[segment - 1])) {
            read(segment, layout.segment_at(segment), layout.segment_len(segment) + PILOT_LEN, y);
            delivery.add_segment(segment, y);
        }
    return delivery.finish(lag_.at(0, -PADDING), lag_.slope(0, tracked), phase_.slope(0, tracked));
}

} // namespace

std::unique_ptr<Body> make_flat_body(MatchedFilter& filter, const Acquired& head, Layout layout)
{
    return std::make_unique<FlatBody>(filter, head, layout);
}

} // namespace gdm::burst
