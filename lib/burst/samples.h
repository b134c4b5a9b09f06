// SPDX-License-Identifier: GPL-3.0-or-later
// The recent past of the sample stream, and the matched filter that reads symbols out of it.
#pragma once

#include <cstdlib>
#include <memory>
#include <vector>

#include "burst/format.h"

namespace gdm::burst {

// Samples are numbered from the start of the stream, and HISTORY symbols of zeros come before it.
class SampleStore {
public:
    static constexpr int HISTORY = 192;

    SampleStore(const Kernels& kernels, int sps);

    // Makes room for the samples from `keep` up to `until`. Earlier ones may be dropped.
    void reserve(int64_t keep, int64_t until);
    // Gives back the room that a very long burst took.
    void shrink(int64_t keep);
    void append(const Complex* samples, int64_t count, int64_t keep);
    // The mean of `symbols` symbols' samples from about sample `from` on, all of them in the store.
    Complex mean(int64_t from, int symbols) const;

    int64_t begin() const { return begin_; }
    int64_t end() const { return end_; }
    Planes planes() const { return { data_.get(), stride_, sps }; }

    const Kernels& kernels;
    const int sps;

private:
    int64_t columns_to(int64_t sample) const { return (sample - begin_) / sps + 1; }
    // Brings sample `keep` to the front: in place if rows of `stride` will do, else in new memory.
    void move_down(int64_t keep, int64_t until, ptrdiff_t stride);

    using Memory = std::unique_ptr<float[], decltype(&std::free)>;
    Memory data_{ nullptr, std::free };
    ptrdiff_t stride_ = 0;
    int64_t begin_, end_;
};

// What the matched filter takes out of the samples first.
struct Tuning {
    double offset;  // of the carrier, in cycles a symbol
    int64_t origin; // the sample at which that carrier's phase is 0
    Complex dc;
};

// The carrier offset goes into the taps and comes off the symbols, so no work is done at the
// sample rate. Times are in samples, and are rounded to 1/512 of a symbol or finer.
class MatchedFilter {
public:
    MatchedFilter(const SampleStore& store, int half_span, double gain);

    // `count` symbols from `time` on, turned back by phase + k·step cycles beyond the tuning.
    // Zeros if the store lacks any of their samples.
    void read(const Tuning& tuning, double time, int count, Complex* out, double phase = 0, double step = 0);
    // Reads at `time` and half a symbol later for the work of one. The pass band stays at 0, which adds
    // errors of about 7·offset² of the signal.
    void read_pair(const Tuning& tuning, double time, int count, Complex* whole, Complex* half_way, double phase, double step);
    // What `read` would give if every sample were 1 and no DC were taken out.
    void read_dc(const Tuning& tuning, double time, int count, Complex* out);
    // Symbols through a pass band at `offset`, with the offset and DC left in them.
    void read_untuned(double offset, double time, int count, Complex* out);

    // The store has to reach this far to give the symbol at `time`.
    int64_t needs(double time) const { return int64_t(std::floor(time)) + reach_ + 2; }

    const SampleStore& store;

private:
    std::optional<FilterJob> prepare(double offset, double time, int count, Complex* out);
    Complex dc_gain(const FilterJob& job) const;
    double carrier_phase(const Tuning& tuning, const FilterJob& job) const;

    const int reach_, tap_count_, phases_;
    std::vector<float> table_; // a row of taps for each of phases_ + 1 fractions of a sample
    std::vector<float> sums_;  // of each row
    std::vector<float> carrier_re_, carrier_im_, taps_re_, taps_im_;
    double carrier_offset_ = NAN;
};

} // namespace gdm::burst
