// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR driver whose antenna is the channel emulator. gr-uhd opens it as
// "type=soapy,driver=gdmrelay_emulated". docs/radios.md lists its arguments.
#include "air_client.h"
#include "soapy_models.h"

#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <chrono>
#include <condition_variable>
#include <utility>

namespace gdmrelay {
namespace {

using SoapySDR::Stream;

constexpr double queue_s = 0.25; // how far ahead the transmit queue reaches
constexpr double transport_s = 1e-3;
constexpr double longest_step_s = 0.02; // of the channel emulator's clock
constexpr double port_isolation_db = 40;
constexpr size_t packet = 16384, tx_buffer = 4096;

class EmulatedRadio : public DescribedRadio
{
public:
    explicit EmulatedRadio(const Kwargs& args)
        : DescribedRadio(args),
          latency_s_(number(args, "latency", 0)),
          stream_s_(number(args, "stream", INFINITY)),
          cable_(word(args, "cable", "")),
          bursts_to_underflow_(number(args, "underflow", 0)),
          bursts_to_loss_(number(args, "packet_loss", 0)),
          air_(state_, [this](Message&& message) { take(std::move(message)); })
    {
    }

    void setAntenna(int side, size_t, const std::string& name) override
    {
        std::lock_guard lock(mutex_);
        if (side == SOAPY_SDR_RX)
            rx_antenna_ = word({}, "", name);
        update();
    }
    void setGainMode(int, size_t, bool automatic) override { agc_ = automatic && has(Quirk::starts_agc); }
    bool getGainMode(int, size_t) const override { return agc_; }
    double getGain(int side, size_t, const std::string&) const override { return gain_db_[side]; }
    void setGain(int side, size_t, const std::string&, double gain_db) override
    {
        std::lock_guard lock(mutex_);
        if (side == SOAPY_SDR_RX && agc_)
            return;
        gain_db_[side] = gain_db;
        update();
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
        update();
    }

    double getSampleRate(int, size_t) const override { return state_.sample_rate; }
    void setSampleRate(int, size_t, double rate) override
    {
        std::lock_guard lock(mutex_);
        state_.sample_rate = master_clock_hz / std::clamp<double>(std::round(master_clock_hz / rate), 1, max_divider);
    }

    long long getHardwareTime(const std::string& what) const override
    {
        std::lock_guard lock(mutex_);
        if (vanished_)
            throw std::runtime_error("no answer from the device");
        if (has(Quirk::rx_clock))
            return last_packet_ns_;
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
    size_t getStreamMTU(Stream* stream) const override
    {
        return !has(Quirk::buffered) ? packet : receives(stream) ? rx_buffer() : tx_buffer;
    }
    int activateStream(Stream* stream, int, long long, size_t) override { return listen(stream, true); }
    int deactivateStream(Stream* stream, int, long long) override { return listen(stream, false); }

    int readStream(Stream*, void* const* buffers, size_t count, int& flags, long long& time_ns, long wait_us) override
    {
        std::unique_lock lock(mutex_);
        if (wait_us && !vanished_) // a slow air is no silence: gr-uhd would answer with a 250 ms sleep
            wait_us = std::max(wait_us, 1000000L);
        if (has(Quirk::buffered)) {
            flags = 0;
            return wait(lock, wait_us, [&] { return gather(); }) ? read_gathered(buffers[0], count) : SOAPY_SDR_TIMEOUT;
        }
        if (!wait(lock, wait_us, [&] { return !inbox_.empty(); }))
            return SOAPY_SDR_TIMEOUT;
        const Message& block = inbox_.front();
        const double time_s = block.time_s + read_ / state_.sample_rate;
        const bool gap = std::abs(time_s - next_s_) * state_.sample_rate > 0.5; // false for NaN
        next_s_ = time_s;
        if (gap)
            return SOAPY_SDR_OVERFLOW;
        count = std::min(count, block.samples.size() - read_);
        digitise(&block.samples[read_], count, buffers[0]);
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
        if (has(Quirk::buffered) && count > tx_buffer) {
            count = tx_buffer;
            ends = false;
        }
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
        if (has(Quirk::buffered))
            return SOAPY_SDR_NOT_SUPPORTED;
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
    float amplitude(int side) const { return std::pow(10, (gain_db_[side] - model_.unity_gain_db[side]) / 20); }
    double end_s(const Burst& burst) const { return burst.time_s + burst.samples.size() / state_.sample_rate; }

    bool receives(Stream* stream) const { return reinterpret_cast<double*>(stream) == &gain_db_[SOAPY_SDR_RX]; }
    // SoapyPlutoSDR's choice: the first power of two that lasts a sixtieth of a second.
    size_t rx_buffer() const { return std::exp2(std::ceil(std::log2(state_.sample_rate / 60))); }

    void update()
    {
        const Levels& levels = model_.levels;
        const double leak_db = cable_.empty() || cable_ == rx_antenna_ ? 0 : port_isolation_db;
        state_.output_dbm = levels.output_dbm - model_.max_gain_db[SOAPY_SDR_TX] + model_.unity_gain_db[SOAPY_SDR_TX];
        state_.input_dbm = levels.full_scale_dbm - model_.unity_gain_db[SOAPY_SDR_RX] + leak_db;
        state_.noise_figure_db = levels.noise_figure_at(gain_db_[SOAPY_SDR_RX]) + leak_db;
        state_.max_input_dbm = levels.max_input_dbm;
        air_.update(state_);
    }

    void digitise(const std::complex<float>* samples, size_t count, void* out) const
    {
        const float* in = reinterpret_cast<const float*>(samples);
        float gain = amplitude(SOAPY_SDR_RX);
        if (agc_)
            gain = 0.25f / std::max(1e-9f, *std::max_element(in, in + 2 * count));
        std::transform(in, in + 2 * count, static_cast<float*>(out), [&](float part) {
            return std::clamp(gain * part, -1.0f, 1.0f);
        });
    }

    // Whether a whole buffer is ready. Nothing marks a gap in it.
    bool gather()
    {
        for (; gathered_.size() < rx_buffer() && !inbox_.empty(); drop_block())
            gathered_.insert(gathered_.end(), inbox_.front().samples.begin(), inbox_.front().samples.end());
        return gathered_.size() >= rx_buffer();
    }

    int read_gathered(void* out, size_t count)
    {
        count = std::min(count, rx_buffer() - read_);
        digitise(&gathered_[read_], count, out);
        if ((read_ += count) == rx_buffer())
            gathered_.erase(gathered_.begin(), gathered_.begin() + std::exchange(read_, 0));
        return count;
    }

    int listen(Stream* stream, bool listening)
    {
        std::lock_guard lock(mutex_);
        if (has(Quirk::rx_clock) && listening && !std::exchange(started_, true))
            epoch_s_ = now_s_;
        if (receives(stream)) {
            state_.listening = listening;
            update();
            gathered_.clear();
            read_ = 0;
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

    void cut_start(Burst& burst, size_t count) const
    {
        count = std::min(count, burst.samples.size());
        burst.samples.erase(burst.samples.begin(), burst.samples.begin() + count);
        burst.time_s += count / state_.sample_rate;
    }

    void finish_burst()
    {
        Burst burst = std::exchange(filling_, {});
        Samples& samples = burst.samples;
        if (!burst.timed) {
            burst.time_s = std::max(now_s_ + transport_s, queued_.empty() ? 0 : end_s(queued_.back()));
            cut_start(burst, std::find_if(samples.begin(), samples.end(), [](auto x) { return x != 0.0f; }) - samples.begin());
        } else if (const double late_s = now_s_ + latency_s_ - burst.time_s; late_s > 0) {
            reports_.push_back({ SOAPY_SDR_TIME_ERROR, now_s_ + latency_s_ });
            cut_start(burst, has(Quirk::late_tail) ? size_t(late_s * state_.sample_rate) + 1 : samples.size());
        }
        if (!samples.empty() && !vanished_) {
            if (--bursts_to_underflow_ == 0) {
                samples.resize(samples.size() / 2);
                reports_.push_back({ SOAPY_SDR_UNDERFLOW, end_s(burst) });
            }
            if (--bursts_to_loss_ == 0) {
                std::fill_n(samples.begin() + samples.size() / 2, samples.size() / 4, 0);
                reports_.push_back({ SOAPY_SDR_STREAM_ERROR, end_s(burst) }); // UHD's sequence error
            }
            radiate(burst);
            queued_.push_back(std::move(burst));
        }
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
        if (message.kind == Kind::late && !queued_.empty() && !queued_.back().timed) {
            queued_.back().time_s = message.now_s + longest_step_s; // it has no time to miss
            radiate(queued_.back());
        } else if (message.kind == Kind::late) {
            reports_.push_back({ SOAPY_SDR_TIME_ERROR, message.now_s });
        }
        if (message.kind == Kind::samples) {
            now_s_ = message.now_s;
            while (!queued_.empty() && end_s(queued_.front()) <= now_s_)
                queued_.pop_front();
            if (state_.listening)
                last_packet_ns_ = to_ns(now_s_);
            if (state_.listening && !message.samples.empty() && (streamed_s_ += message.samples.size() / state_.sample_rate) < stream_s_)
                inbox_.push_back(std::move(message));
            else
                air_.acknowledge(message.number);
        }
        changed_.notify_all();
    }

    const double latency_s_, stream_s_;
    const std::string cable_;
    long long bursts_to_underflow_, bursts_to_loss_, last_packet_ns_ = 0;
    std::string rx_antenna_ = "rx2";
    mutable std::mutex mutex_;
    std::condition_variable changed_;
    DeviceState state_;
    double gain_db_[2] = {}, rf_hz_[2] = {}, shift_hz_[2] = {};
    double now_s_ = 0, epoch_s_ = 0, next_s_ = NAN, streamed_s_ = 0;
    bool vanished_ = false, started_ = false, agc_ = has(Quirk::starts_agc);
    std::deque<Report> reports_;
    std::deque<Message> inbox_;
    Samples gathered_;
    size_t read_ = 0; // of what was gathered, or else of the first block in the inbox
    Burst filling_;
    std::deque<Burst> queued_;
    AirClient air_; // last, so that its thread starts after the rest is ready, and ends first
};

SoapySDR::Device* make(const Kwargs& args)
{
    if (find(args).empty())
        throw std::runtime_error("no such device is free");
    return new EmulatedRadio(args);
}

SoapySDR::Registry registry("gdmrelay_emulated", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
} // namespace gdmrelay
