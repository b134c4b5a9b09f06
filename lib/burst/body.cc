// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/body.h"

#include <algorithm>

namespace gdm::burst {

const Known<PILOT_LEN> KNOWN_PILOTS(PILOTS);

Body::Body(MatchedFilter& filter, const Acquired& head, const Tuning& tuning, double time, Layout layout)
    : layout(layout),
      filter_(filter),
      head_(head),
      tuning_(tuning),
      time_(time),
      tones_(filter, tuning, head.interference, time_of(TRAINING_LEN, 0))
{
}

bool Body::is_lost(const Fit& pilots, double noise_var)
{
    const double left = pilots.residual / (PILOT_LEN - 1);
    return !(left < 4 * noise_var || left < std::norm(pilots.gain));
}

bool Body::track(int64_t until)
{
    while (!is_tracked() && measure_next(until)) {}
    cut_at_ = is_tracked() ? INT64_MAX : until;
    return is_tracked();
}

bool Body::holds_air(int64_t until)
{
    while (!is_tracked() && doubts_ < TOO_MANY_DOUBTS)
        if (!measure_next(until))
            return true;
    return false;
}

// Noise passes for clear pilots once in 50,000 times, and a burst too weak to spoil them cannot be decoded.
bool Body::judge(const Fit& pilots, double noise_var, double time)
{
    const double left = pilots.residual / (PILOT_LEN - 1), power = std::norm(pilots.gain);
    const bool lost = is_lost(pilots, noise_var), clear = left < power && left < std::max(2.5 * noise_var, 0.1 * power);
    if (doubts_ < TOO_MANY_DOUBTS) {
        doubts_ = lost ? TOO_MANY_DOUBTS : clear ? 0 : doubts_ + 1;
        if (clear)
            alone_until_ = time;
    }
    return !lost;
}

Body::Delivery::Delivery(Body& body, Complex* frames, uint8_t* reports)
    : body_(body), frames_(frames), reports_(reports), tones_left_(body.tones_.smooth()), erased_(body.layout.frames)
{
}

void Body::Delivery::add_head(const Complex* symbols, double optimism)
{
    const Known<HEAD_LEN> head(encode_head(body_.head_.fields));
    for (int first = 0; first + PILOT_LEN <= HEAD_LEN; first += PILOT_LEN)
        meter_.add(Fit(symbols, head, first, PILOT_LEN), optimism);
}

void Body::Delivery::add_segment(int64_t segment, const Complex* symbols, double optimism)
{
    // To see that a burst has broken off, its pilots are measured past the start of the next.
    const double time = body_.time_of(double(body_.layout.segment_at(segment) + body_.layout.segment_len(segment) / 2), 0);
    if (time > double(body_.cut_at_) && time > body_.alone_until_)
        return;
    while (next_ < segment)
        place(next_++, nullptr);
    place(next_++, symbols);
    meter_.add(Fit(symbols + body_.layout.segment_len(segment), KNOWN_PILOTS), optimism);
    added_++;
}

void Body::Delivery::place(int64_t segment, const Complex* symbols)
{
    const Layout& layout = body_.layout;
    layout.each_run(segment, [&](int at, int count, int64_t frame, int64_t index) {
        if (index >= 0 && symbols) {
            std::copy_n(symbols + at, count, frames_ + frame * layout.frame_len + index);
        } else if (index >= 0) {
            erased_[frame] = true;
        } else {
            for (int k = 0; k < count; k++)
                word_[REPORT_LEN + index + k] = symbols ? symbols[at + k] : 0;
            if (index + count == 0)
                reports_[frame] = uint8_t(decode_report(body_.filter_.store.kernels, word_));
        }
    });
}

Measured Body::Delivery::finish(double first_lag, double stretch, double turn)
{
    const Layout& layout = body_.layout;
    while (next_ < layout.segments())
        place(next_++, nullptr);
    int64_t erasures = 0;
    for (int64_t frame = 0; frame < layout.frames; frame++)
        if (erased_[frame]) {
            std::fill_n(frames_ + frame * layout.frame_len, layout.frame_len, Complex());
            reports_[frame] = NO_REPORT, erasures++;
        }
    // The pilots show what is left of the tones, but the head, which they were fitted to, does not.
    constexpr double HEAD_RUNS = HEAD_LEN / PILOT_LEN;
    const double noise_var = meter_.noise_var() + tones_left_ * HEAD_RUNS / (HEAD_RUNS + double(added_));
    return { body_.time_of(-PADDING, first_lag), body_.tuning_.offset + turn / (1 + stretch), 1 / (1 + stretch) - 1,
             noise_var, meter_.signal(), erasures };
}

} // namespace gdm::burst
