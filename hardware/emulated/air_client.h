// SPDX-License-Identifier: GPL-3.0-or-later
// An emulated device's connection to the channel emulator. docs/air.md specifies the messages.
#pragma once

#include <atomic>
#include <complex>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

namespace gdmrelay {

using Samples = std::vector<std::complex<float>>;

enum class Kind : uint16_t {
    hello = 1,
    burst = 2,
    more = 3,
    ack = 4,
    pong = 5,
    cancel = 6,
    bye = 7,
    samples = 16,
    ping = 17,
    late = 18,
    dismiss = 19,
};

struct Message {
    Kind kind;
    uint64_t number = 0;
    double time_s = 0;
    double now_s = 0;
    Samples samples;
};

struct DeviceState {
    double sample_rate = 1e6;
    double frequency_hz = 0;
    bool transmits = false;
    bool receives = false;
    bool listening = false;
    bool eager = false;
    // For links that have a path loss. The first two are of a tone whose amplitude in a message is 1.
    double output_dbm = 0;
    double input_dbm = 0;
    double noise_figure_db = 0;
    double max_input_dbm = 0;
};

// Joins the channel emulator that GDMRELAY_AIR names, as the node GDMRELAY_NODE.
class AirClient
{
public:
    // `handler` gets SAMPLES, LATE and DISMISS in the client's thread, and must acknowledge SAMPLES.
    AirClient(const DeviceState& state, std::function<void(Message&&)> handler);
    ~AirClient();

    void update(const DeviceState& state);
    void transmit(const Samples& samples, double time_s, bool opens_burst);
    void acknowledge(uint64_t number) { post(Kind::ack, number); }
    void cancel() { post(Kind::cancel); }

private:
    void post(Kind kind, uint64_t number = 0, double time_s = 0, const std::string& payload = {});
    void say_hello();
    void receive();
    void flush();
    void run();

    std::function<void(Message&&)> handler_;
    std::recursive_mutex mutex_;
    DeviceState state_;
    std::deque<std::string> outbox_;
    std::atomic<double> now_s_{ 0 };
    std::atomic<bool> ended_{ false };
    void* context_;
    void* socket_;
    int bell_[2];
    std::thread thread_;
};

} // namespace gdmrelay
