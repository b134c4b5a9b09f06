// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/samples.h"

#include <algorithm>
#include <cstring>
#include <new>
#include <numeric>

namespace gdm::burst {

SampleStore::SampleStore(const Kernels& kernels, int sps)
    : kernels(kernels), sps(sps), begin_(-HISTORY * sps), end_(begin_)
{
    const std::vector<Complex> silence(HISTORY * sps);
    append(silence.data(), silence.size(), begin_);
}

void SampleStore::reserve(int64_t keep, int64_t until)
{
    if (columns_to(until) + OVERREAD > stride_)
        move_down(keep, until, stride_);
}

void SampleStore::shrink(int64_t keep)
{
    constexpr ptrdiff_t WORTH_KEEPING = 1 << 22; // samples
    if (stride_ * sps > WORTH_KEEPING && end_ - keep < WORTH_KEEPING / 4)
        move_down(keep, end_, 0);
}

void SampleStore::move_down(int64_t keep, int64_t until, ptrdiff_t stride)
{
    const int64_t dropped = (std::clamp(keep, begin_, end_) - begin_) / sps;
    const int64_t kept = data_ ? columns_to(end_) - dropped : 0;
    const int64_t needed = columns_to(std::max(until, end_)) - dropped + OVERREAD;
    // Spare room makes moves rare. Pages that are never written cost nothing.
    Memory fresh{ nullptr, std::free };
    if (needed + needed / 4 > stride) {
        stride = (needed + needed / 2) / 1024 * 1024 + 1024 + 5 * WIDEST; // rows use different cache sets
        fresh.reset(static_cast<float*>(std::calloc(2 * sps * stride, sizeof(float))));
        if (!fresh)
            throw std::bad_alloc();
    }
    float* to = fresh ? fresh.get() : data_.get();
    for (int row = 0; kept && row < 2 * sps; row++)
        std::memmove(to + row * stride, data_.get() + row * stride_ + dropped, kept * sizeof(float));
    if (fresh)
        data_ = std::move(fresh), stride_ = stride;
    begin_ += dropped * sps;
}

void SampleStore::append(const Complex* samples, int64_t count, int64_t keep)
{
    reserve(keep, end_ + count);
    kernels.split(floats(samples), count, planes(), end_ - begin_);
    end_ += count;
}

Complex SampleStore::mean(int64_t from, int symbols) const
{
    constexpr int LANES = 16;
    const int used = symbols / LANES * LANES;
    float sums[2][LANES] = {};
    for (int row = 0; row < 2 * sps; row++) {
        const float* values = data_.get() + row * stride_ + (from - begin_) / sps;
        for (int k = 0; k < used; k += LANES)
            for (int i = 0; i < LANES; i++)
                sums[row % 2][i] += values[k + i];
    }
    Complex total;
    for (int i = 0; i < LANES; i++)
        total += Complex(sums[0][i], sums[1][i]);
    return total / float(used * sps);
}

MatchedFilter::MatchedFilter(const SampleStore& store, int half_span, double gain)
    : store(store),
      reach_(half_span * store.sps),
      tap_count_(2 * reach_ + 1),
      phases_(2 * (255 / store.sps + 1)),
      carrier_re_(tap_count_),
      carrier_im_(tap_count_),
      taps_re_(tap_count_ + store.sps),
      taps_im_(tap_count_ + store.sps)
{
    for (int phase = 0; phase <= phases_; phase++) {
        for (int i = -reach_; i <= reach_; i++)
            table_.push_back(float(gain / store.sps * pulse((i - double(phase) / phases_) / store.sps)));
        sums_.push_back(std::accumulate(table_.end() - tap_count_, table_.end(), 0.0f));
    }
}

std::optional<FilterJob> MatchedFilter::prepare(double offset, double time, int count, Complex* out)
{
    if (!(time - reach_ >= store.begin() && time < store.end()) ||
        needs(time) + int64_t(count - 1) * store.sps > store.end()) {
        std::fill_n(out, count, Complex());
        return std::nullopt;
    }
    if (offset != carrier_offset_) {
        carrier_offset_ = offset;
        const std::complex<double> turn = std::polar(1.0, -2 * M_PI * offset / store.sps);
        std::complex<double> carrier = 1;
        for (int i = 0; i < tap_count_; i++, carrier *= turn)
            carrier_re_[i] = float(carrier.real()), carrier_im_[i] = float(carrier.imag());
    }
    const double whole = std::floor(time);
    const float* taps = &table_[tap_count_ * int((time - whole) * phases_ + 0.5)];
    FilterJob job{ taps, nullptr, tap_count_, int64_t(whole) - reach_ - store.begin(), 0, 0, 0, 0 };
    if (offset != 0) {
        for (int i = 0; i < tap_count_; i++)
            taps_re_[i] = taps[i] * carrier_re_[i], taps_im_[i] = taps[i] * carrier_im_[i];
        job.taps_re = taps_re_.data(), job.taps_im = taps_im_.data();
    }
    return job;
}

Complex MatchedFilter::dc_gain(const FilterJob& job) const
{
    if (!job.taps_im)
        return sums_[(job.taps_re - table_.data()) / tap_count_];
    Complex gain;
    for (int i = 0; i < tap_count_; i++)
        gain += Complex(job.taps_re[i], job.taps_im[i]);
    return gain;
}

double MatchedFilter::carrier_phase(const Tuning& tuning, const FilterJob& job) const
{
    return tuning.offset * double(job.first + store.begin() - tuning.origin) / store.sps;
}

void MatchedFilter::read(const Tuning& tuning, double time, int count, Complex* out, double phase, double step)
{
    if (auto job = prepare(tuning.offset, time, count, out)) {
        const Complex dc = tuning.dc * dc_gain(*job);
        job->dc_re = dc.real(), job->dc_im = dc.imag();
        job->phase = to_phase(-phase - carrier_phase(tuning, *job));
        job->step = to_phase(-step - tuning.offset);
        store.kernels.filter(store.planes(), *job, count, floats(out));
    }
}

void MatchedFilter::read_pair(const Tuning& tuning, double time, int count, Complex* whole, Complex* half_way, double phase, double step)
{
    std::optional<FilterJob> jobs[] = { prepare(0, time, count, whole), prepare(0, time + store.sps / 2.0, count, half_way) };
    if (!jobs[0] || !jobs[1]) {
        std::fill_n(whole, count, Complex()), std::fill_n(half_way, count, Complex());
        return;
    }
    phase += tuning.offset * (time - double(tuning.origin)) / store.sps, step += tuning.offset;
    for (const int half : { 0, 1 }) {
        FilterJob& job = *jobs[half];
        const Complex dc = tuning.dc * dc_gain(job);
        job.dc_re = dc.real(), job.dc_im = dc.imag(), job.phase = to_phase(-phase - half * step / 2), job.step = to_phase(-step);
    }
    FilterJob& both = *jobs[0];
    const int later = int(jobs[1]->first - both.first);
    std::fill_n(std::copy_n(both.taps_re, tap_count_, taps_re_.begin()), later, 0);
    std::copy_n(jobs[1]->taps_re, tap_count_, std::fill_n(taps_im_.begin(), later, 0));
    both.taps_re = taps_re_.data(), both.taps_im = taps_im_.data(), both.tap_count += later;
    both.second = &*jobs[1], both.second_out = floats(half_way);
    store.kernels.filter(store.planes(), both, count, floats(whole));
}

void MatchedFilter::read_dc(const Tuning& tuning, double time, int count, Complex* out)
{
    if (auto job = prepare(tuning.offset, time, count, out)) {
        const Complex gain = dc_gain(*job);
        job->tap_count = 0, job->dc_re = -gain.real(), job->dc_im = -gain.imag();
        job->phase = to_phase(-carrier_phase(tuning, *job));
        job->step = to_phase(-tuning.offset);
        store.kernels.filter(store.planes(), *job, count, floats(out));
    }
}

void MatchedFilter::read_untuned(double offset, double time, int count, Complex* out)
{
    if (const auto job = prepare(offset, time, count, out))
        store.kernels.filter(store.planes(), *job, count, floats(out));
}

} // namespace gdm::burst
