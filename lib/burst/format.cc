// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/format.h"

#include <algorithm>
#include <numeric>

namespace gdm::burst {
namespace {

constexpr int CHIRPS = 4, SHIFTS = 16, CODES = CHIRPS * SHIFTS;
// Of a word's energy, the least that has to lie along the best report.
constexpr float REPORT_SHARE = 0.4f;

constexpr float sign(uint32_t bit) { return bit & 1 ? -1.0f : 1.0f; }

// The CRC-32 of zlib and Ethernet.
uint32_t crc(const Fields& fields)
{
    uint32_t remainder = ~0u;
    for (const uint8_t byte : fields) {
        remainder ^= byte;
        for (int i = 0; i < 8; i++)
            remainder = remainder >> 1 ^ (remainder & 1 ? 0xedb88320u : 0);
    }
    return ~remainder;
}

// Without it, a header of mostly zeros would look like DC and say nothing about timing.
const auto SCRAMBLER = [] {
    std::array<float, 3 * CODE_STEPS> signs;
    for (size_t n = 0; n < signs.size(); n++)
        signs[n] = n < 9 ? -1 : signs[n - 9] * signs[n - 5];
    return signs;
}();

const auto REPORT_WORDS = [] {
    std::array<std::array<Complex, REPORT_LEN>, 2 * CODES> words;
    for (int code = 0; code < CODES; code++)
        for (int k = 0; k < REPORT_LEN; k++) {
            const int turn = ((code / SHIFTS + 1) * k * k + code % SHIFTS * k) % REPORT_LEN;
            words[code][k] = Complex(std::polar(1.0, 2 * M_PI * turn / REPORT_LEN));
            words[CODES + code][k] = std::conj(words[code][k]);
        }
    return words;
}();

} // namespace

double pulse(double time)
{
    const double t = std::abs(time), x = 4 * ROLL_OFF * t;
    if (t > HALF_SPAN)
        return 0;
    if (t < 1e-9)
        return 1 - ROLL_OFF + 4 * ROLL_OFF / M_PI;
    if (std::abs(x - 1) < 1e-7) // 0/0 here, and smooth
        return (pulse(t - 1e-5) + pulse(t + 1e-5)) / 2;
    return (std::sin(M_PI * t * (1 - ROLL_OFF)) + x * std::cos(M_PI * t * (1 + ROLL_OFF))) / (M_PI * t * (1 - x * x));
}

double raised_cosine(double halves)
{
    const double t = halves / 2, x = 2 * ROLL_OFF * t;
    if (std::abs(t) > 2 * HALF_SPAN)
        return 0;
    const double taper = std::abs(x * x - 1) < 1e-7 ? M_PI / 4 : std::cos(M_PI * x / 2) / (1 - x * x);
    return t ? taper * std::sin(M_PI * t) / (M_PI * t) : 1;
}

double energy(const Complex* values, int count)
{
    // Separate sums, which the compiler may keep in vectors.
    constexpr int LANES = 8;
    const float* parts = floats(values);
    float sums[LANES] = {};
    int k = 0;
    for (; k + LANES <= 2 * count; k += LANES)
        for (int i = 0; i < LANES; i++)
            sums[i] += parts[k + i] * parts[k + i];
    for (; k < 2 * count; k++)
        sums[0] += parts[k] * parts[k];
    return std::accumulate(sums, sums + LANES, 0.0);
}

constexpr std::array<float, PREAMBLE_LEN> PREAMBLE = [] {
    std::array<float, PREAMBLE_LEN> symbols{};
    for (int k = 0; k < PREAMBLE_LEN; k++)
        symbols[k] = sign(OUTER_CODE >> (OUTER_LEN - 1 - k / 3)) * sign(k % 3 == 2);
    return symbols;
}();

constexpr std::array<float, PILOT_LEN> PILOTS = [] {
    std::array<float, PILOT_LEN> symbols{};
    for (int k = 0; k < PILOT_LEN; k++)
        symbols[k] = sign(PILOT_CODE >> (PILOT_LEN - 1 - k));
    return symbols;
}();

Head encode_head(const Fields& fields)
{
    std::array<uint8_t, FIELD_BYTES + 5> bytes{}; // the last holds the code's tail
    std::copy(fields.begin(), fields.end(), bytes.begin());
    const uint32_t check = crc(fields);
    for (int i = 0; i < 4; i++)
        bytes[FIELD_BYTES + i] = uint8_t(check >> (24 - 8 * i));

    Head head;
    std::copy(PREAMBLE.begin(), PREAMBLE.end(), head.begin());
    unsigned inputs = 0;
    for (int n = 0; n < CODE_STEPS; n++) {
        inputs = inputs << 1 | (bytes[n / 8] >> (7 - n % 8) & 1);
        for (int g = 0; g < 3; g++)
            head[PREAMBLE_LEN + 3 * n + g] = SCRAMBLER[3 * n + g] * (1 - 2 * __builtin_parity(inputs & GENERATORS[g]));
    }
    return head;
}

std::optional<Fields> decode_head(const Kernels& kernels, const Head& soft)
{
    float coded[3 * CODE_STEPS];
    for (int k = 0; k < 3 * CODE_STEPS; k++)
        coded[k] = soft[PREAMBLE_LEN + k] * SCRAMBLER[k];
    uint8_t bits[HEADER_BITS];
    kernels.viterbi(coded, bits);
    Fields fields{};
    uint32_t check = 0;
    for (int n = 0; n < HEADER_BITS; n++)
        if (n < 8 * FIELD_BYTES)
            fields[n / 8] |= bits[n] << (7 - n % 8);
        else
            check = check << 1 | bits[n];
    return check == crc(fields) ? std::optional(fields) : std::nullopt;
}

const Complex* report_word(int code) { return REPORT_WORDS.at(code).data(); }

int decode_report(const Kernels& kernels, const Complex* word)
{
    float power[CODES], energy = 0;
    for (int k = 0; k < REPORT_LEN; k++)
        energy += std::norm(word[k]);
    for (const int first : { 0, CODES }) {
        for (int code = 0; code < CODES; code += SHIFTS) {
            Complex tone[REPORT_LEN];
            for (int k = 0; k < REPORT_LEN; k++)
                tone[k] = (first ? std::conj(word[k]) : word[k]) * std::conj(REPORT_WORDS[code][k]);
            kernels.spectrum(floats(tone), REPORT_LEN, 0, to_phase(1.0 / REPORT_LEN), SHIFTS, power + code);
        }
        const float* best = std::max_element(power, power + CODES);
        if (*best > REPORT_SHARE * REPORT_LEN * energy)
            return first + int(best - power);
    }
    return NO_REPORT;
}

} // namespace gdm::burst
