// SPDX-License-Identifier: GPL-3.0-or-later
// The radios that the emulated SoapySDR driver can imitate, and all that it tells about them.
#pragma once

#include "levels.h"

#include <SoapySDR/Device.hpp>

#include <algorithm>
#include <cctype>
#include <chrono>
#include <iostream>
#include <locale>
#include <sstream>
#include <stdexcept>

namespace gdmrelay {

using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;

constexpr double master_clock_hz = 32e6;
constexpr int max_divider = 512;

enum class Quirk {
    none,
    late_tail,  // of a late burst, only the packets that are late themselves are dropped
    buffered,   // no timestamps and no reports; samples move in whole buffers
    rx_clock,   // the time is that of the last packet received, counted from the first stream's start
    starts_agc, // the gain has no effect until the automatic gain control is turned off
};

struct Model {
    const char* name;
    Quirk quirk;
    double max_gain_db[2];   // TX, RX
    double unity_gain_db[2]; // where a link's snr_db or gain_db holds as it stands
    Levels levels;
};

constexpr Model models[] = {
    { "b200", Quirk::none, { 89.75, 76 }, { 60, 25 }, { 10, 8, -15, 23, -147 } },
    { "x310", Quirk::late_tail, { 31.5, 37.5 }, { 20, 10 }, { 20, 5, -15, -6, -138 } }, // with a UBX
    { "pluto", Quirk::buffered, { 89, 73 }, { 60, 25 }, { 7, 3.5, 2.5, 10, -135 } },
    // These two have a B200's receiver.
    { "lime", Quirk::rx_clock, { 64, 61 }, { 60, 25 }, { 10, 8, -15, 23, -147 } },
    { "bladerf", Quirk::starts_agc, { 66, 60 }, { 60, 25 }, { 8, 8, -15, 23, -147 } },
};

inline std::string word(const Kwargs& args, const std::string& key, const std::string& otherwise)
{
    std::string text = args.count(key) ? args.at(key) : otherwise;
    std::transform(text.begin(), text.end(), text.begin(), [](unsigned char c) { return std::tolower(c); });
    return text;
}

inline double number(const Kwargs& args, const std::string& key, double otherwise)
{
    if (!args.count(key))
        return otherwise;
    std::istringstream text(args.at(key));
    text.imbue(std::locale::classic());
    double value;
    if (!(text >> value) || !text.eof())
        throw std::runtime_error(key + " must be a plain number, not '" + args.at(key) + "'");
    return value;
}

inline const Model& model_named(const std::string& name)
{
    std::string names;
    for (const Model& model : models) {
        if (name == model.name)
            return model;
        names += (names.empty() ? "" : ", ") + std::string(model.name);
    }
    throw std::runtime_error("model must be one of " + names + ", not '" + name + "'");
}

// Found only when asked for by name, so that it never stands in for a real device.
inline SoapySDR::KwargsList find(const Kwargs& args)
{
    if (!args.count("driver") || args.at("driver") != "gdmrelay_emulated")
        return {};
    if (!number(args, "images", 1)) { // UHD's search for a B200 has no other way to tell
        std::cerr << "[WARNING] [B200] Could not find path for image: usrp_b200_fw.hex\n\nPlease run uhd_images_downloader\n";
        return {};
    }
    static const auto first_search = std::chrono::steady_clock::now();
    const std::chrono::duration<double> since = std::chrono::steady_clock::now() - first_search;
    if (since.count() < number(args, "claimed", 0)) // by another program's search
        return {};
    return { args };
}

class DescribedRadio : public SoapySDR::Device
{
public:
    explicit DescribedRadio(const Kwargs& args)
        : model_(model_named(word(args, "model", "b200"))),
          timestamps_(number(args, "timestamps", 1) && !has(Quirk::buffered)),
          transmitter_(number(args, "transmitter", 1)),
          reference_(number(args, "reference", 1))
    {
    }

    std::string getDriverKey() const override { return "gdmrelay_emulated"; }
    std::string getHardwareKey() const override { return "emulated radio"; }
    size_t getNumChannels(int side) const override { return side == SOAPY_SDR_RX || transmitter_; }
    bool hasHardwareTime(const std::string&) const override { return timestamps_; }
    bool hasGainMode(int side, size_t) const override { return side == SOAPY_SDR_RX && has(Quirk::starts_agc); }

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
    Range getGainRange(int side, size_t, const std::string&) const override
    {
        return { 0, model_.max_gain_db[side], 0.25 };
    }
    Names listFrequencies(int, size_t) const override { return { "RF", "BB" }; }
    RangeList getFrequencyRange(int, size_t, const std::string& stage) const override
    {
        return { stage == "RF" ? Range(70e6, 6e9) : Range(-master_clock_hz / 2, master_clock_hz / 2) };
    }
    RangeList getSampleRateRange(int, size_t) const override
    {
        return { Range(master_clock_hz / max_divider, master_clock_hz) };
    }

protected:
    bool has(Quirk quirk) const { return model_.quirk == quirk; }

    const Model& model_;
    const bool timestamps_, transmitter_, reference_;
};

} // namespace gdmrelay
