// SPDX-License-Identifier: GPL-3.0-or-later
// The body of a burst with echoes. The pilots track the taps, and the smoothed taps give the equaliser.
#include <algorithm>
#include <functional>

#include "burst/body.h"
#include "burst/pilot_probe.h"
#include "burst/tap_filter.h"

namespace gdm::burst {
namespace {

// The taps are measured at least at every eighth pilots, and at each where they change fast.
constexpr int LONGEST_STRIDE = 8;
constexpr double BEARABLE_SURPRISE = 0.03; // of the noise
constexpr double BEARABLE_STALENESS = 0.02, BEARABLE_MISMATCH = 0.005; // of the noise
constexpr double BEARABLE_LEVERAGE = 0.3;
constexpr double BEARABLE_TURN = 0.3;      // radians
// The pulse's tail, after the last tap.
constexpr int TAIL = 3;
constexpr int SMALLEST_BLOCK = 512;

// From `place` on, the samples are read along these lines. The taps hold the rest.
struct Knot {
    double place;
    double lag, phase;           // in symbols and cycles
    double lag_rate, phase_rate; // per symbol
    int reach = 0;               // of the equaliser
    double loading = 0, optimism = 1;

    double lag_at(double at) const { return lag + lag_rate * (at - place); }
    double phase_at(double at) const { return phase + phase_rate * (at - place); }
};

// A window that slides forwards over a long sequence.
struct Recent {
    int64_t first = 0, size = 0;
    std::vector<Complex> values = {}; // never shrinks, because growing again would fill it with zeros

    int64_t end() const { return first + size; }
    Complex* at(int64_t index) { return values.data() + (index - first); }
    Complex* grow(int count) { return values.resize(std::max<size_t>(values.size(), size += count)), at(end() - count); }
    void forget(int64_t before)
    {
        if (before - first > 2 * MAX_FFT)
            std::copy(at(before), at(end()), values.begin()), size -= before - first, first = before;
    }
};

class EchoBody : public Body {
public:
    EchoBody(MatchedFilter& filter, const Acquired& head, Layout layout, Channel channel)
        : Body(filter, head, head.echoes->tuning, head.echoes->time, layout),
          kernels_(filter.store.kernels),
          channel_(std::move(channel)),
          // The Cramér-Rao bound on the head's frequency, and a floor for its drift.
          taps_(kernels_, channel_, { PITCH * std::sqrt(6 * channel_.noise_var / std::pow(TRAINING_LEN, 3)) + 0.005, PITCH * CLOCK_ERROR }),
          probe_(kernels_, channel_),
          knots_{ { TRAINING_LEN / 2, 0, 0, 0, 0 } },
          begin_(channel_.earliest() - TAIL),
          after_(PILOT_LEN + channel_.latest() + TAIL),
          segments_(layout.segments())
    {
        steer(taps_.take_drift());
    }

    Measured finish(Complex* frames, uint8_t* reports) override;

private:
    bool is_tracked() const override { return measured_ >= segments_ - 1; }
    bool measure_next(int64_t until) override;
    int64_t end() const { return segments_ ? layout.pilots_at(segments_ - 1) + after_ : HEAD_LEN; }
    double last_time(int64_t end) const { return time_of(double(end), knots_.back().lag_at(double(end))); }
    size_t knot_before(double place) const;
    void read(const Knot* knot, int64_t first, int count, Complex* whole, Complex* half_way);
    void steer(TapFilter::Drift drift);
    void measure(int64_t segment);
    std::vector<Wide> taps_at(int64_t place) const;
    bool is_current(const std::vector<Wide>& taps) const;
    const Complex* equalized(int64_t first, int count);
    void equalize_block();

    const Kernels& kernels_;
    const Channel channel_;
    TapFilter taps_;
    PilotProbe probe_;
    std::vector<Knot> knots_;
    const int begin_, after_; // where the burst's echoes begin, and how long after the last pilots' start they end
    int64_t segments_;        // fewer than the layout's if the burst is cut off
    int64_t measured_ = -1, due_ = 0;
    bool extended_ = false;

    Recent input_[2] = { { -MAX_FFT / 4 }, { -MAX_FFT / 4 } }, output_;
    Equalizer equalizer_;
    std::vector<Wide> designed_taps_;
    double designed_loading_ = 0;
    SpectrumPair block_;
    std::vector<Complex> by_start_, by_end_;
};

size_t EchoBody::knot_before(double place) const
{
    const auto is_before = [](double at, const Knot& knot) { return at < knot.place; };
    return std::upper_bound(knots_.begin() + 1, knots_.end(), place, is_before) - knots_.begin() - 1;
}

// Along the lines of one knot, or else of each. Outside the burst there may be another, so that is 0.
void EchoBody::read(const Knot* knot, int64_t first, int count, Complex* whole, Complex* half_way)
{
    const int64_t from = std::clamp<int64_t>(begin_, first, first + count), to = std::clamp(end(), from, first + count);
    for (Complex* out : { whole, half_way })
        std::fill(out, out + (from - first), Complex()), std::fill(out + (to - first), out + count, Complex());
    // At the sample rates where speed matters, the carrier offset is a small share of the symbol rate.
    const bool paired = head_.interference.tones.empty() && 7 * square(tuning_.offset) < BEARABLE_MISMATCH * channel_.noise_var;
    for (int64_t done = from; done < to; done += STEADY_LEN) {
        const int length = int(std::min<int64_t>(STEADY_LEN, to - done));
        const double at = double(done), middle = at + (length - 0.5) / 2;
        const Knot& line = knot ? *knot : knots_[knot_before(middle)];
        const double lag = line.lag_at(middle);
        Complex* const out[] = { whole + (done - first), half_way + (done - first) };
        if (paired)
            filter_.read_pair(tuning_, time_of(at, lag), length, out[0], out[1], line.phase_at(at), line.phase_rate);
        else
            for (const int half : { 0, 1 })
                tones_.read(tuning_, time_of(at + half / 2.0, lag), length, out[half], line.phase_at(at + half / 2.0), line.phase_rate);
    }
}

bool EchoBody::measure_next(int64_t until)
{
    const int64_t segment = std::min(due_, segments_ - 1), first = layout.pilots_at(segment);
    if (!extended_) {
        const Knot last = knots_.back();
        const double place = double(first) + (PILOT_LEN - 1) / 2.0;
        taps_.extend((place - last.place) / PITCH);
        probe_.design(taps_.taps(knots_.size()));
        knots_.push_back({ place, last.lag_at(place), last.phase_at(place), last.lag_rate, last.phase_rate, probe_.reach(), probe_.loading() });
        extended_ = true;
    }
    const double last = last_time(std::min(end(), first - probe_.before() + probe_.size()));
    if (filter_.needs(last) > until)
        return false;
    tones_.advance(last);
    measure(segment);
    measured_ = segment, extended_ = false;
    return true;
}

void EchoBody::steer(TapFilter::Drift drift)
{
    Knot& knot = knots_.back();
    knot.lag_rate = bounded(knot.lag_rate + drift.lag / PITCH, 10 * CLOCK_ERROR);
    knot.phase_rate = bounded(knot.phase_rate + drift.phase * RADIAN / PITCH, 1 / PITCH);
}

void EchoBody::measure(int64_t segment)
{
    Knot& knot = knots_.back();
    read(&knot, layout.pilots_at(segment) - probe_.before(), probe_.size(), probe_.input(0), probe_.input(1));
    const Fit fit = probe_.equalize(taps_.taps(knots_.size() - 1));
    int64_t stride = 1;
    if (judge(fit, probe_.error_var(), time_of(double(layout.pilots_at(segment)), knot.lag))) {
        taps_.correct(probe_.rows());
        steer(taps_.take_drift());
        knot.optimism = 1 + 1.0 * taps_.leverage();
        const double noise_turn = std::sqrt(probe_.error_var() / (2 * PILOT_LEN * std::norm(fit.gain)));
        // While each measurement still teaches much, the stride does not grow.
        const int64_t last_stride = segment - measured_;
        const int64_t longest = std::min<int64_t>(LONGEST_STRIDE, taps_.leverage() < BEARABLE_LEVERAGE ? last_stride + 1 : last_stride - 1);
        if (!is_in_doubt() && std::abs(std::arg(fit.gain)) < BEARABLE_TURN + 2 * noise_turn)
            while (stride < longest && taps_.surprise(double(stride + 1)) < BEARABLE_SURPRISE * channel_.noise_var)
                stride++;
    }
    due_ = segment + stride;
}

std::vector<Wide> EchoBody::taps_at(int64_t place) const
{
    const size_t from = std::min(knot_before(double(place)), std::max<size_t>(knots_.size(), 2) - 2), to = std::min(from + 1, knots_.size() - 1);
    const double span = knots_[to].place - knots_[from].place;
    const double share = span > 0 ? std::clamp((double(place) - knots_[from].place) / span, -1.0, 1.5) : 0;
    std::vector<Wide> taps(channel_.taps.size());
    for (size_t i = 0; i < taps.size(); i++)
        taps[i] = taps_.taps(from)[i] * (1 - share) + taps_.taps(to)[i] * share;
    return taps;
}

// Whether the last equaliser that was designed will do for these taps.
bool EchoBody::is_current(const std::vector<Wide>& taps) const
{
    std::vector<Wide> change(taps.size());
    std::transform(taps.begin(), taps.end(), designed_taps_.begin(), change.begin(), std::minus());
    return channel_.power_of(change.data()) < BEARABLE_STALENESS * channel_.noise_var;
}

// Overlap and save. A block is equalised for the taps at its start and for those at its end, and
// fades from the one to the other, so no step disturbs a differential detector.
void EchoBody::equalize_block()
{
    const int64_t first = output_.end();
    const size_t near = knot_before(double(first));
    int reach = probe_.least_reach();
    double loading = channel_.noise_var;
    for (size_t k = near; k < std::min(near + 3, knots_.size()); k++)
        reach = std::max(reach, knots_[k].reach), loading = std::max(loading, knots_[k].loading);
    const Fourier& fourier = Fourier::of(kernels_, std::max(SMALLEST_BLOCK, 4 * reach));
    const int64_t wanted = segments_ ? layout.pilots_at(segments_ - 1) + 2 * PILOT_LEN : HEAD_LEN;
    const int size = fourier.size, count = int(std::min<int64_t>(size - 2 * reach, wanted - first));

    if (const int64_t from = input_[0].end(), lacking = first - reach + size - from; lacking > 0) {
        const int more = int((lacking + STEADY_LEN - 1) / STEADY_LEN * STEADY_LEN);
        read(nullptr, from, more, input_[0].grow(more), input_[1].grow(more));
    }
    for (const int half : { 0, 1 }) {
        fourier.forward(input_[half].at(first - reach), block_[half]);
        input_[half].forget(first - MAX_FFT / 4);
    }
    const auto design = [&](std::vector<Wide> taps) {
        equalizer_.design(fourier, channel_.delays, taps.data(), channel_.noise_var, loading);
        designed_taps_ = std::move(taps), designed_loading_ = loading;
    };
    // The scale keeps the noise what it was at the input, so the frames' size tells their SNR.
    const auto apply = [&](std::vector<Complex>& out) {
        out.resize(std::max<size_t>(out.size(), size));
        equalizer_.apply(equalizer_.weights, block_, std::sqrt(channel_.noise_var / equalizer_.error_var), out.data());
        return &out[reach];
    };
    if (equalizer_.size() != size)
        design(taps_at(first));
    const Complex* by_start = apply(by_start_);
    std::vector<Wide> taps = taps_at(first + count);
    if (loading == designed_loading_ && is_current(taps)) {
        std::copy_n(by_start, count, output_.grow(count));
    } else {
        design(std::move(taps));
        kernels_.equalizer.cross_fade(floats(by_start), floats(apply(by_end_)), count, floats(output_.grow(count)));
    }
}

const Complex* EchoBody::equalized(int64_t first, int count)
{
    output_.forget(first);
    while (output_.end() < first + count)
        equalize_block();
    return output_.at(first);
}

Measured EchoBody::finish(Complex* frames, uint8_t* reports)
{
    // A burst that is cut off ends with its last whole pilots.
    if (!is_tracked()) {
        segments_ = std::min(due_ + 1, segments_);
        while (segments_ > measured_ + 1 && filter_.needs(last_time(end())) > cut_at_)
            segments_--;
        if (segments_ > std::min(due_, layout.segments() - 1))
            while (!is_tracked() && measure_next(cut_at_)) {}
    }
    taps_.smooth();
    Delivery delivery(*this, frames, reports);
    const double noise_var = channel_.noise_var * square(channel_.level);
    delivery.add_head(equalized(0, HEAD_LEN), 1 + 1.5 * double(channel_.taps.size()) / TRAINING_LEN);
    bool last_lost = false;
    for (int64_t segment = 0; segment < segments_; segment++) {
        const int length = layout.segment_len(segment);
        const Complex* symbols = equalized(layout.segment_at(segment), length + PILOT_LEN);
        const bool lost = is_lost(Fit(symbols + length, KNOWN_PILOTS), noise_var);
        const double pilots = double(layout.pilots_at(segment));
        const Knot& knot = knots_[knot_before(pilots + PILOT_LEN)];
        if (!lost && !last_lost)
            delivery.add_segment(segment, symbols, knot.place > pilots ? knot.optimism : 1);
        last_lost = lost;
    }

    // The lines miss what the taps took up before the rates were known, so the later half counts.
    const Knot &middle = knots_[knots_.size() / 2], &last = knots_.back();
    const double to = last.place + PITCH, span = to - middle.place, stretch = (last.lag_at(to) - middle.lag) / span;
    Measured measured = delivery.finish(channel_.strongest_delay() / 2.0 - stretch * (PADDING + TRAINING_LEN / 2), stretch,
                                        (last.phase_at(to) - middle.phase) / span);
    measured.delay_spread = channel_.delay_spread();
    return measured;
}

} // namespace

std::unique_ptr<Body> make_echo_body(MatchedFilter& filter, const Acquired& head, Layout layout)
{
    // How much of the response's power may change before the burst ends: by the clocks, and by fading.
    const double change = std::min(1.0, 0.01 + square(0.05 * double(layout.segments())));
    Channel channel = fit_channel(head.echoes->sounding, change);
    return channel.level > 0 ? std::make_unique<EchoBody>(filter, head, layout, std::move(channel)) : nullptr;
}

} // namespace gdm::burst
