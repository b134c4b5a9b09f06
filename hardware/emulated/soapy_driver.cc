// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR driver with timestamps and the ranges of a B200, whose antenna is the simulated air.
// gr-uhd opens it as "type=soapy,driver=gdmrelay_emulated".
//
// Arguments: latency=SECONDS is the least notice that a timed burst needs. timestamps=0 and
// transmitter=0 take those away, which leaves something like an RTL-SDR. reference=0 unplugs the
// external clock. underflow=N makes the Nth burst run dry half-way.
#include "air_client.h"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <condition_variable>
#include <memory>

namespace gdmrelay {
namespace {

using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;

constexpr double master_clock_hz = 32e6;
constexpr int max_divider = 512;
constexpr double unity_gain_db[] = { 60, 25 }; // TX, RX: where the air's levels hold as they stand
constexpr double max_gain_db[] = { 89.75, 76 };
constexpr double queue_s = 0.25; // how far ahead the transmit queue reaches
constexpr size_t packet = 16384;

double argument(const Kwargs& args, const std::string& key, double otherwise)
{
    return args.count(key) ? std::stod(args.at(key)) : otherwise;
}

class EmulatedRadio : public SoapySDR::Device
{
public:
    explicit EmulatedRadio(const Kwargs& args)
        : latency_s_(argument(args, "latency", 0)),
          timestamps_(argument(args, "timestamps", 1)),
          transmitter_(argument(args, "transmitter", 1)),
          reference_(argument(args, "reference", 1)),
          bursts_to_underflow_(argument(args, "underflow", 0)),
          air_(state_, [this](Message&& message) { take(std::move(message)); })
    {
    }

    std::string getDriverKey() const override { return "gdmrelay_emulated"; }
    std::string getHardwareKey() const override { return "emulated radio"; }
    size_t getNumChannels(int side) const override { return side == SOAPY_SDR_RX || transmitter_; }

    Names listAntennas(int side, size_t) const override
    {
        return side == SOAPY_SDR_RX ? Names{ "TX/RX", "RX2" } : Names{ "TX/RX" };
    }
    Names listClockSources() const override { return { "internal", "external" }; }
    Names listTimeSources() const override { return { "internal", "external" }; }
    Names listSensors() const override { return { "ref_locked" }; }
    std::string readSensor(const std::string&) const override { return reference_ ? "true" : "false"; }
    SoapySDR::ArgInfo getSensorInfo(const std::string& key) const override
    {
        SoapySDR::ArgInfo info;
        info.key = info.name = key;
        info.type = SoapySDR::ArgInfo::BOOL;
        return info;
    }

    Names listGains(int, size_t) const override { return { "PGA" }; }
    Range getGainRange(int side, size_t, const std::string&) const override { return { 0, max_gain_db[side], 0.25 }; }
    double getGain(int side, size_t, const std::string&) const override { return gain_db_[side]; }
    void setGain(int side, size_t, const std::string&, double gain_db) override
    {
        std::lock_guard lock(mutex_);
        gain_db_[side] = gain_db;
        if (side == SOAPY_SDR_TX && !queued_.empty()) { // an analogue gain acts on queued bursts too
            air_.cancel();
            for (const Burst& burst : queued_)
                if (burst.time_s > now_s_)
                    radiate(burst);
        }
    }

    Names listFrequencies(int, size_t) const override { return { "RF", "BB" }; }
    RangeList getFrequencyRange(int, size_t, const std::string& stage) const override
    {
        return { stage == "RF" ? Range(70e6, 6e9) : Range(-master_clock_hz / 2, master_clock_hz / 2) };
    }
    double getFrequency(int side, size_t, const std::string& stage) const override
    {
        return (stage == "RF" ? rf_hz_ : shift_hz_)[side];
    }
    void setFrequency(int side, size_t, const std::string& stage, double hz, const Kwargs&) override
    {
        std::lock_guard lock(mutex_);
        (stage == "RF" ? rf_hz_ : shift_hz_)[side] = hz;
        // The digital shift has UHD's signs.
        state_.frequency_hz = std::max(0.0, rf_hz_[side] + (side == SOAPY_SDR_TX ? 1 : -1) * shift_hz_[side]);
        (side == SOAPY_SDR_RX ? state_.receives : state_.transmits) = true;
        air_.update(state_);
    }

    RangeList getSampleRateRange(int, size_t) const override
    {
        return { Range(master_clock_hz / max_divider, master_clock_hz) };
    }
    double getSampleRate(int, size_t) const override { return state_.sample_rate; }
    void setSampleRate(int, size_t, double rate) override
    {
        std::lock_guard lock(mutex_);
        state_.sample_rate = master_clock_hz / std::clamp<double>(std::round(master_clock_hz / rate), 1, max_divider);
    }

    bool hasHardwareTime(const std::string&) const override { return timestamps_; }
    long long getHardwareTime(const std::string& what) const override
    {
        std::lock_guard lock(mutex_);
        if (vanished_)
            throw std::runtime_error("no answer from the device");
        return to_ns(what == "PPS" ? std::floor(now_s_) : now_s_);
    }
    void setHardwareTime(long long time_ns, const std::string& what) override
    {
        std::lock_guard lock(mutex_);
        if (what != "CMD")
            epoch_s_ = (what == "PPS" ? std::floor(now_s_) + 1 : now_s_) - 1e-9 * time_ns;
    }

    Stream* setupStream(int side, const std::string& format, const std::vector<size_t>&, const Kwargs&) override
    {
        if (format != SOAPY_SDR_CF32)
            throw std::runtime_error("the emulated radio streams CF32 only");
        return reinterpret_cast<Stream*>(&gain_db_[side]);
    }
    size_t getStreamMTU(Stream*) const override { return packet; }
    int activateStream(Stream* stream, int, long long, size_t) override { return listen(stream, true); }
    int deactivateStream(Stream* stream, int, long long) override { return listen(stream, false); }

    int readStream(Stream*, void* const* buffers, size_t count, int& flags, long long& time_ns, long wait_us) override
    {
        std::unique_lock lock(mutex_);
        if (wait_us && !vanished_) // a slow air is no silence: gr-uhd would answer with a 250 ms sleep
            wait_us = std::max(wait_us, 1000000L);
        if (!wait(lock, wait_us, [&] { return !inbox_.empty(); }))
            return SOAPY_SDR_TIMEOUT;
        const Message& block = inbox_.front();
        const double time_s = block.time_s + read_ / state_.sample_rate;
        const bool gap = std::abs(time_s - next_s_) * state_.sample_rate > 0.5; // false for NaN
        next_s_ = time_s;
        if (gap)
            return SOAPY_SDR_OVERFLOW;
        count = std::min(count, block.samples.size() - read_);
        const float gain = amplitude(SOAPY_SDR_RX);
        const float* in = reinterpret_cast<const float*>(&block.samples[read_]);
        std::transform(in, in + 2 * count, static_cast<float*>(buffers[0]), [&](float part) {
            return std::clamp(gain * part, -1.0f, 1.0f);
        });
        flags = timestamps_ ? SOAPY_SDR_HAS_TIME : 0;
        time_ns = timestamps_ ? to_ns(time_s) : 0;
        next_s_ += count / state_.sample_rate;
        if ((read_ += count) == block.samples.size())
            drop_block();
        return count;
    }

    int writeStream(Stream*, const void* const* buffers, size_t count, int& flags, long long time_ns, long wait_us) override
    {
        std::unique_lock lock(mutex_);
        if (filling_.samples.empty()) {
            filling_.timed = flags & SOAPY_SDR_HAS_TIME;
            filling_.time_s = 1e-9 * time_ns + epoch_s_;
        }
        const auto has_room = [&] { return vanished_ || queued_.empty() || filling_.time_s - now_s_ < queue_s; };
        bool ends = flags & SOAPY_SDR_END_BURST;
        if (ends && count > 1 && !has_room()) {
            count--; // the last sample waits, as gr-uhd complains of a time-out on the first
            ends = false;
        }
        if (ends && !wait(lock, wait_us, has_room))
            return SOAPY_SDR_TIMEOUT;
        const auto* in = static_cast<const std::complex<float>*>(buffers[0]);
        filling_.samples.insert(filling_.samples.end(), in, in + count);
        if (ends && !filling_.samples.empty())
            finish_burst();
        return count;
    }

    int readStreamStatus(Stream*, size_t& channels, int& flags, long long& time_ns, long wait_us) override
    {
        std::unique_lock lock(mutex_);
        if (!wait(lock, wait_us, [&] { return !reports_.empty(); }))
            return SOAPY_SDR_TIMEOUT;
        const Report report = reports_.front();
        reports_.pop_front();
        channels = 1;
        flags = SOAPY_SDR_HAS_TIME;
        time_ns = to_ns(report.time_s);
        return report.code;
    }

private:
    struct Burst {
        Samples samples;
        double time_s = 0;
        bool timed = false;
    };

    struct Report {
        int code;
        double time_s;
    };

    template <class Ready>
    bool wait(std::unique_lock<std::mutex>& lock, long wait_us, Ready ready)
    {
        return changed_.wait_for(lock, std::chrono::microseconds(wait_us), ready);
    }
    long long to_ns(double time_s) const { return std::llround(1e9 * (time_s - epoch_s_)); }
    float amplitude(int side) const { return std::pow(10, (gain_db_[side] - unity_gain_db[side]) / 20); }
    double end_s(const Burst& burst) const { return burst.time_s + burst.samples.size() / state_.sample_rate; }

    int listen(Stream* stream, bool listening)
    {
        std::lock_guard lock(mutex_);
        if (stream == reinterpret_cast<Stream*>(&gain_db_[SOAPY_SDR_RX])) {
            state_.listening = listening;
            air_.update(state_);
            next_s_ = NAN;
            while (!inbox_.empty())
                drop_block();
        }
        return 0;
    }

    void drop_block()
    {
        air_.acknowledge(inbox_.front().number);
        inbox_.pop_front();
        read_ = 0;
    }

    void finish_burst()
    {
        if (!filling_.timed) // at once, which on the air is after the step that may be under way
            filling_.time_s = std::max(now_s_ + 0.05, queued_.empty() ? 0 : end_s(queued_.back()));
        if (filling_.time_s < now_s_ + latency_s_) {
            reports_.push_back({ SOAPY_SDR_TIME_ERROR, now_s_ + latency_s_ });
        } else if (!vanished_) {
            if (--bursts_to_underflow_ == 0) {
                filling_.samples.resize(filling_.samples.size() / 2);
                reports_.push_back({ SOAPY_SDR_UNDERFLOW, end_s(filling_) });
            }
            radiate(filling_);
            queued_.push_back(filling_);
        }
        filling_ = {};
        changed_.notify_all();
    }

    void radiate(const Burst& burst)
    {
        Samples samples = burst.samples;
        const float gain = amplitude(SOAPY_SDR_TX);
        for (auto& sample : samples)
            sample *= gain;
        air_.transmit(samples, burst.time_s, true);
    }

    void take(Message&& message)
    {
        std::lock_guard lock(mutex_);
        vanished_ |= message.kind == Kind::dismiss;
        if (message.kind == Kind::late)
            reports_.push_back({ SOAPY_SDR_TIME_ERROR, message.now_s });
        if (message.kind == Kind::samples) {
            now_s_ = message.now_s;
            while (!queued_.empty() && end_s(queued_.front()) <= now_s_)
                queued_.pop_front();
            if (state_.listening && !message.samples.empty())
                inbox_.push_back(std::move(message));
            else
                air_.acknowledge(message.number);
        }
        changed_.notify_all();
    }

    const double latency_s_;
    const bool timestamps_, transmitter_, reference_;
    long long bursts_to_underflow_;
    mutable std::mutex mutex_;
    std::condition_variable changed_;
    DeviceState state_;
    double gain_db_[2] = {}, rf_hz_[2] = {}, shift_hz_[2] = {};
    double now_s_ = 0, epoch_s_ = 0, next_s_ = NAN;
    bool vanished_ = false;
    std::deque<Report> reports_;
    std::deque<Message> inbox_;
    size_t read_ = 0; // of the first block in the inbox
    Burst filling_;
    std::deque<Burst> queued_;
    AirClient air_; // last, so that its thread starts after the rest is ready, and ends first
};

// Found only when asked for by name, so that it never stands in for a real device.
SoapySDR::KwargsList find(const Kwargs& args)
{
    if (!args.count("driver") || args.at("driver") != "gdmrelay_emulated")
        return {};
    return { args };
}

SoapySDR::Registry registry(
    "gdmrelay_emulated",
    find,
    [](const Kwargs& args) -> SoapySDR::Device* { return new EmulatedRadio(args); },
    SOAPY_SDR_ABI_VERSION);

} // namespace
} // namespace gdmrelay
