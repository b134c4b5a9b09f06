// SPDX-License-Identifier: GPL-3.0-or-later
// Stands in for libhackrf beneath the real SoapyHackRF: HackRFs whose antenna is the channel emulator.
//
// It keeps the library's buffering. Samples move in transfers of 131,072. Starting to transmit
// fills four transfers at once, each is refilled when it has left, and stopping cancels the rest.
//
// Each process has units 1 to 3 to itself, as if on a host of its own; unit 3 has old firmware.
// With GDMRELAY_USB, there are also units 11 to 14, which one process at a time can open.
#include "air_client.h"
#include "levels.h"

#include <fcntl.h>
#include <libhackrf/hackrf.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>

using namespace gdmrelay;

namespace {

constexpr int64_t transfer_samples = 131072;
constexpr int transfers_in_flight = 4;
constexpr uint32_t units[] = { 1, 2, 3, 0x11, 0x12, 0x13, 0x14 };
constexpr int own_units = 3;
constexpr uint32_t old_unit = 3;
constexpr int starts_to_lock_up = 4;
constexpr int open_us = 10000, rest_us = 20000;
constexpr double unity_tx_db = 20, unity_rx_db = 38; // where a link's snr_db or gain_db holds as it stands
constexpr double amp_db = 11, max_tx_db = 47 + amp_db, max_lna_db = 40;
// The noise figure is a user's measurement with the amplifier off, as the maker publishes no number.
constexpr Levels levels{ 5, 22, -5, 17, -114 };
constexpr double noise_per_lna_db = 0.75; // an estimate of what turning the LNA down costs
constexpr std::complex<float> dc_spike(0.08f, -0.05f);
constexpr uint32_t filter_khz[] = { 1750, 2500, 3500,  5000,  5500,  6000,  7000,  8000,
                                    9000, 10000, 12000, 14000, 15000, 20000, 24000, 28000 };

int8_t to_int8(float part)
{
    return int8_t(int(std::clamp(127 * part, -128.0f, 127.0f) + 128.5f) - 128);
}

int unit_count() { return std::getenv("GDMRELAY_USB") ? std::size(units) : own_units; }

// Locks one byte of the file GDMRELAY_USB, for this unit on this channel emulator. Negative if it is taken.
int claim(uint32_t unit)
{
    const char* air = std::getenv("GDMRELAY_AIR");
    struct flock byte = {};
    byte.l_type = F_WRLCK;
    byte.l_start = std::hash<std::string>()(air ? air : "") % (1 << 24) * 32 + unit;
    byte.l_len = 1;
    const int file = open(std::getenv("GDMRELAY_USB"), O_RDWR | O_CREAT | O_CLOEXEC, 0666);
    if (fcntl(file, F_OFD_SETLK, &byte)) {
        close(file);
        return -1;
    }
    usleep(open_us);
    return file;
}

} // namespace

struct hackrf_device {
    enum class Mode { off, rx, tx };

    uint32_t unit = 0;
    int claim = -1, starts = 0;
    std::mutex mutex;
    DeviceState state{ 10e6, 0, true, true, false, true };
    Mode mode = Mode::off;
    bool vanished = false, amp = false;
    uint32_t lna_db = 0, rx_vga_db = 0, tx_vga_db = 0;
    hackrf_sample_block_cb_fn callback = nullptr;
    void* context = nullptr;
    int64_t now = 0;  // in samples, as are the next two
    int64_t next = 0; // the first that is not yet received, or not yet in a transfer
    std::vector<int8_t> received;
    bool in_burst = false;
    std::unique_ptr<AirClient> air; // last, so that its thread ends first

    template <class Change>
    int control(Change change)
    {
        std::lock_guard lock(mutex);
        if (vanished)
            return HACKRF_ERROR_LIBUSB;
        change();
        state.output_dbm = levels.output_dbm - max_tx_db + unity_tx_db;
        state.input_dbm = levels.full_scale_dbm - unity_rx_db;
        state.noise_figure_db = levels.noise_figure_at(rx_db(), noise_per_lna_db * (max_lna_db - lna_db) - amp * amp_db);
        state.max_input_dbm = levels.max_input_dbm;
        if (air)
            air->update(state);
        return HACKRF_SUCCESS;
    }

    double rx_db() const { return lna_db + rx_vga_db + amp * amp_db; }
    bool locked_up() const { return unit == old_unit && starts >= starts_to_lock_up; }

    int switch_to(Mode new_mode, hackrf_sample_block_cb_fn new_callback = nullptr, void* new_context = nullptr)
    {
        return control([&] {
            if (mode == Mode::tx)
                air->cancel();
            mode = new_mode;
            starts += mode != Mode::off;
            amp &= mode != Mode::off; // the firmware turns it off at every stop
            callback = new_callback;
            context = new_context;
            next = now;
            received.clear();
            in_burst = false;
            state.listening = mode == Mode::rx;
            if (!air && mode != Mode::off) // not at open, which discovery does too
                air = std::make_unique<AirClient>(state, [this](Message&& message) { take(message); });
            fill_transfers();
        });
    }

    void call_back(int8_t* buffer)
    {
        const int bytes = 2 * transfer_samples;
        hackrf_transfer transfer{ this, reinterpret_cast<uint8_t*>(buffer), bytes, bytes, context, context };
        if (!locked_up())
            callback(&transfer);
    }

    void fill_transfers()
    {
        for (; mode == Mode::tx && next <= now + (transfers_in_flight - 1) * transfer_samples; next += transfer_samples) {
            std::vector<int8_t> raw(2 * transfer_samples);
            call_back(raw.data());
            const auto sounds = [](int8_t part) { return part != 0; };
            const int64_t first = (std::find_if(raw.begin(), raw.end(), sounds) - raw.begin()) / 2;
            const int64_t last = (raw.rend() - std::find_if(raw.rbegin(), raw.rend(), sounds) + 1) / 2;
            const float gain = std::pow(10, (tx_vga_db + amp * amp_db - unity_tx_db) / 20) / 127;
            Samples samples;
            for (int64_t n = first; n < last; n++)
                samples.emplace_back(gain * raw[2 * n], gain * raw[2 * n + 1]);
            air->transmit(samples, (next + first) / state.sample_rate, !in_burst);
            in_burst = !samples.empty();
        }
    }

    void receive(const Message& message)
    {
        const int64_t first = std::llround(message.time_s * state.sample_rate);
        const int64_t last = first + int64_t(message.samples.size());
        if (last <= next)
            return;
        size_t filled = received.size() + 2 * std::max<int64_t>(0, first - next); // a gap stays zero
        received.resize(received.size() + 2 * (last - next));
        const float gain = std::pow(10, (rx_db() - unity_rx_db) / 20);
        for (int64_t n = std::max(first, next); n < last; n++) {
            const auto sample = gain * message.samples[n - first] + dc_spike;
            received[filled++] = to_int8(sample.real());
            received[filled++] = to_int8(sample.imag());
        }
        next = last;
        if (next + 1 < now)
            return; // samples were held back: they reach the driver in one rush, as after a stall
        // A stalled reader finds them all at once. After a rest, this thread is unlikely to be preempted halfway.
        if (received.size() >= 4 * transfer_samples)
            usleep(rest_us);
        size_t used = 0;
        for (; used + 2 * transfer_samples <= received.size(); used += 2 * transfer_samples)
            call_back(&received[used]);
        received.erase(received.begin(), received.begin() + used);
    }

    void take(const Message& message)
    {
        std::lock_guard lock(mutex);
        vanished |= message.kind == Kind::dismiss;
        if (message.kind != Kind::samples)
            return;
        now = std::ceil(message.now_s * state.sample_rate);
        if (mode == Mode::rx && !message.samples.empty())
            receive(message);
        fill_transfers();
        air->acknowledge(message.number);
    }
};

extern "C" {

int hackrf_init() { return HACKRF_SUCCESS; }
int hackrf_exit() { return HACKRF_SUCCESS; }

hackrf_device_list_t* hackrf_device_list()
{
    auto* list = new hackrf_device_list_t{};
    list->devicecount = unit_count();
    return list;
}
void hackrf_device_list_free(hackrf_device_list_t* list) { delete list; }
int hackrf_device_list_open(hackrf_device_list_t*, int index, hackrf_device** device)
{
    const int file = index < own_units ? -1 : claim(units[index]);
    if (index >= own_units && file < 0)
        return HACKRF_ERROR_LIBUSB;
    *device = new hackrf_device;
    (*device)->unit = units[index];
    (*device)->claim = file;
    return HACKRF_SUCCESS;
}
int hackrf_open_by_serial(const char* serial, hackrf_device** device)
{
    const size_t length = std::strlen(serial);
    const uint32_t unit = length < 2 ? 1 : std::strtoul(serial + length - 2, nullptr, 16);
    const int index = std::find(units, units + unit_count(), unit) - units;
    return index == unit_count() ? HACKRF_ERROR_NOT_FOUND : hackrf_device_list_open(nullptr, index, device);
}
int hackrf_close(hackrf_device* device)
{
    device->switch_to(hackrf_device::Mode::off);
    if (device->claim >= 0)
        close(device->claim);
    delete device;
    return HACKRF_SUCCESS;
}

int hackrf_start_rx(hackrf_device* device, hackrf_sample_block_cb_fn callback, void* context)
{
    return device->switch_to(hackrf_device::Mode::rx, callback, context);
}
int hackrf_start_tx(hackrf_device* device, hackrf_sample_block_cb_fn callback, void* context)
{
    return device->switch_to(hackrf_device::Mode::tx, callback, context);
}
int hackrf_stop_rx(hackrf_device* device) { return device->switch_to(hackrf_device::Mode::off); }
int hackrf_stop_tx(hackrf_device* device) { return device->switch_to(hackrf_device::Mode::off); }
int hackrf_is_streaming(hackrf_device* device)
{
    std::lock_guard lock(device->mutex);
    const bool streaming = device->mode != hackrf_device::Mode::off && !device->vanished;
    return streaming ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED;
}

int hackrf_set_freq(hackrf_device* device, const uint64_t hz)
{
    return device->control([&] { device->state.frequency_hz = hz; });
}
int hackrf_set_sample_rate(hackrf_device* device, const double rate)
{
    return device->control([&] { device->state.sample_rate = rate; });
}
int hackrf_set_amp_enable(hackrf_device* device, const uint8_t on)
{
    return device->control([&] { device->amp = on; });
}
int hackrf_set_lna_gain(hackrf_device* device, uint32_t db)
{
    return db > 40 ? HACKRF_ERROR_INVALID_PARAM : device->control([&] { device->lna_db = db / 8 * 8; });
}
int hackrf_set_vga_gain(hackrf_device* device, uint32_t db)
{
    return db > 62 ? HACKRF_ERROR_INVALID_PARAM : device->control([&] { device->rx_vga_db = db / 2 * 2; });
}
int hackrf_set_txvga_gain(hackrf_device* device, uint32_t db)
{
    return db > 47 ? HACKRF_ERROR_INVALID_PARAM : device->control([&] { device->tx_vga_db = db; });
}
int hackrf_set_antenna_enable(hackrf_device* device, const uint8_t) { return device->control([] {}); }
int hackrf_set_baseband_filter_bandwidth(hackrf_device* device, const uint32_t) { return device->control([] {}); }

uint32_t hackrf_compute_baseband_filter_bw(const uint32_t hz)
{
    const uint32_t* above = std::upper_bound(std::begin(filter_khz) + 1, std::end(filter_khz), hz / 1000);
    return 1000 * above[-1];
}
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(const uint32_t hz)
{
    return hackrf_compute_baseband_filter_bw(hz ? hz - 1 : 0);
}

int hackrf_board_id_read(hackrf_device* device, uint8_t* id)
{
    return device->control([&] { *id = 2; });
}
const char* hackrf_board_id_name(enum hackrf_board_id id) { return id == 2 ? "HackRF One" : "undetected"; }
int hackrf_board_partid_serialno_read(hackrf_device* device, read_partid_serialno_t* ids)
{
    return device->control([&] { *ids = { { 0, 0 }, { 0xeeeeeeee, 0xeeeeeeee, 0xeeeeeeee, device->unit } }; });
}
int hackrf_version_string_read(hackrf_device* device, char* version, uint8_t length)
{
    return device->control([&] { std::snprintf(version, length, device->unit == old_unit ? "2021.03.1" : "2022.09.1"); });
}
int hackrf_si5351c_read(hackrf_device* device, uint16_t, uint16_t* value)
{
    return device->control([&] { *value = 0x51; });
}
const char* hackrf_error_name(enum hackrf_error code) { return code == HACKRF_ERROR_LIBUSB ? "USB error" : "error"; }

} // extern "C"
