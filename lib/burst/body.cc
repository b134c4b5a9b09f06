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
