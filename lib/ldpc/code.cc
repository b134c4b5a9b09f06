// SPDX-License-Identifier: GPL-3.0-or-later
#include "code.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <memory>
#include <stdexcept>
#include <utility>

namespace gdm::ldpc {
namespace {

// A block is given up after so many iterations without a new low in its failed checks, and sooner
// if over a third of them still fail, as on noise.
constexpr int STALLED_ITERATIONS = 12, TRIAL_ITERATIONS = 6;
// True LLRs whose mean magnitude is below the first figure cannot be decoded. Such input is scaled
// to the second, since it may be hard decisions, or come from an overstated noise variance.
constexpr float HOPELESS_MEAN = 1.05f, RESCALED_MEAN = 4;

int padded(int count) { return (count + MAX_LANES - 1) / MAX_LANES * MAX_LANES; }

// Zeroed, and aligned for the widest vectors.
class Shorts
{
public:
    explicit Shorts(size_t count) : _room(count + 2 * MAX_LANES) {}
    int16_t* data()
    {
        void* start = _room.data();
        size_t room = 2 * _room.size();
        return static_cast<int16_t*>(std::align(2 * MAX_LANES, 2, start, room));
    }

private:
    std::vector<int16_t> _room;
};

void pack_signs(const int16_t* beliefs, int count, uint8_t* to)
{
    for (int i = 0; i < count; i += 8) {
        unsigned byte = 0;
        for (int bit = 0; bit < 8; bit++)
            byte = 2 * byte + (beliefs[i + bit] < 0);
        to[i / 8] = byte;
    }
}

constexpr auto BITS_OF_BYTE = [] {
    std::array<std::array<uint8_t, 8>, 256> table{};
    for (int byte = 0; byte < 256; byte++)
        for (int bit = 0; bit < 8; bit++)
            table[byte][bit] = byte >> (7 - bit) & 1;
    return table;
}();

// A WIDTH other than 0 stands for `width`, and unrolls the loop.
template <int WIDTH>
void add_labels_of(const uint8_t* variables, const int32_t* sent, const int32_t* places, size_t symbols, int width,
                   uint8_t* __restrict labels)
{
    for (size_t symbol = 0; symbol < symbols; symbol++) {
        unsigned label = 0;
        for (int bit = 0; bit < (WIDTH ? WIDTH : width); bit++)
            label = 2 * label + variables[*sent++];
        labels[places[symbol]] ^= label;
    }
}

} // namespace

Code::Code(int k, int n, int bits_per_symbol, const std::vector<int32_t>& places, const std::vector<uint8_t>& whitening)
    : _graph(k, n, bits_per_symbol), _bits_per_symbol(bits_per_symbol),
      _blocks(places.size() * bits_per_symbol / n), _symbol_places(places), _signs(whitening.size())
{
    const auto outside = [&](int32_t place) { return place < 0 || size_t(place) >= word_symbols(); };
    if (k % 8 || bits_per_symbol > 8 || !_blocks || _blocks * n != places.size() * bits_per_symbol ||
        word_bits() % bits_per_symbol || word_bits() >> 30 || std::any_of(places.begin(), places.end(), outside))
        throw std::invalid_argument("the code blocks do not fit the word");
    for (const int32_t place : places)
        for (int bit = 0; bit < bits_per_symbol; bit++)
            _places.push_back(place * bits_per_symbol + bit);
    _whitening_labels.resize(word_symbols());
    for (size_t bit = 0; bit < word_bits(); bit++) {
        uint8_t& label = _whitening_labels[bit / bits_per_symbol];
        label = 2 * label + whitening[bit];
        _signs[bit] = whitening[bit] ? 1 : -1;
    }
    plan_layers();
}

void Code::plan_layers()
{
    // A check with two punctured bits says nothing at first, and a short one says most.
    auto layers = _graph.rows;
    const auto rank = [](const std::vector<Graph::Entry>& row) {
        return std::pair(row[1].column < PUNCTURED_COLUMNS, row.size());
    };
    std::stable_sort(layers.begin(), layers.end(), [&](auto& a, auto& b) { return rank(a) < rank(b); });

    const int lifting = _graph.lifting, stride = padded(2 * lifting + MAX_LANES);
    std::vector<int> uses_left(_graph.columns()), spare(_graph.columns());
    _columns.resize(_graph.columns());
    for (const auto& layer : layers)
        for (const auto& entry : layer)
            uses_left[entry.column]++, _columns[entry.column].rotation = entry.shift;
    // A column alternates between two places and ends at its own. An odd number of uses starts at a third.
    const auto allot = [&] { return int32_t((_beliefs_len += stride) - stride); };
    for (size_t c = 0; c < _columns.size(); c++)
        _columns[c].at = allot(), spare[c] = uses_left[c] > 1 ? allot() : 0;

    auto current = _columns;
    const auto place = [&](Column column, int shift) { return column.at + (shift - column.rotation + lifting) % lifting; };
    for (const auto& layer : layers) {
        _first_edge.push_back(_edges.size());
        for (const auto [c, shift] : layer) {
            int32_t to = --uses_left[c] % 2 ? spare[c] : _columns[c].at;
            if (to == current[c].at && uses_left[c])
                to = allot();
            _edges.push_back({ place(current[c], shift), to, place(_columns[c], shift) });
            current[c] = { to, shift };
        }
    }
    _first_edge.push_back(_edges.size());
}

void Code::encode(size_t words, const uint8_t* data, uint8_t* labels) const
{
    const size_t symbols = _graph.sent.size() / _bits_per_symbol;
    std::vector<uint8_t> variable_room(_graph.columns() * _graph.lifting);
    uint8_t* const variables = variable_room.data();
    const int k = _graph.k;
    const auto add_labels = _bits_per_symbol == 2 ? add_labels_of<2> : add_labels_of<0>;
    for (size_t word = 0; word < words; word++, labels += word_symbols()) {
        std::copy(_whitening_labels.begin(), _whitening_labels.end(), labels);
        for (size_t block = 0; block < _blocks; block++, data += k / 8) {
            std::memset(variables + k, 0, variable_room.size() - k);
            for (int byte = 0; byte < k / 8; byte++)
                std::memcpy(variables + 8 * byte, BITS_OF_BYTE[data[byte]].data(), 8);
            _graph.add_parity(variables);
            add_labels(variables, _graph.sent.data(), &_symbol_places[block * symbols], symbols, _bits_per_symbol,
                       labels);
        }
    }
}

void Code::load(const int16_t* received, size_t block, int16_t* variables, int16_t* beliefs) const
{
    const int lifting = _graph.lifting, n = _graph.sent.size();
    std::fill_n(variables, _graph.columns() * lifting, 0);
    std::fill(variables + _graph.k, variables + _graph.info_columns * lifting, LIMIT);
    const int32_t *places = &_places[block * n], *sent = _graph.sent.data();
    for (int i = 0; i < n; i++)
        variables[sent[i]] += received[places[i]];
    for (const auto [at, rotation] : _columns) {
        std::memcpy(beliefs + at, variables + rotation, 2 * (lifting - rotation));
        std::memcpy(beliefs + at + lifting - rotation, variables, 2 * lifting);
        std::memcpy(beliefs + at + 2 * lifting - rotation, variables, 2 * rotation);
        variables += lifting;
    }
}

int Code::count_undecided(const int16_t* beliefs) const
{
    int16_t count = 0;
    for (int c = 0; c < _graph.info_columns; c++)
        for (int i = 0, at = _columns[c].at; i < _graph.lifting; i++)
            count += beliefs[at + i] == 0;
    return count;
}

Code::Outcome Code::solve(const Kernels& kernels, int max_iterations, int16_t* beliefs, int16_t* messages) const
{
    const Schedule schedule{ _graph.lifting, int(_graph.rows.size()), _first_edge.data(), _edges.data() };
    int fewest = INT32_MAX, improved = 0, undecided = _graph.k;
    for (int iteration = 1;; iteration++) {
        kernels.iterate(schedule, beliefs, messages, iteration == 1);
        const int failed = kernels.failed_checks(schedule, beliefs);
        if (failed < fewest)
            fewest = failed, improved = iteration;
        const bool hopeless = iteration >= TRIAL_ITERATIONS && 3 * fewest > schedule.layers * schedule.lifting;
        // An erased bit passes the checks as a zero, so go on while such bits are being filled in.
        bool settled = !failed;
        if (settled) {
            const int before = std::exchange(undecided, count_undecided(beliefs));
            settled = !undecided || undecided >= before;
        }
        if (settled || hopeless || iteration >= max_iterations || iteration - improved >= STALLED_ITERATIONS)
            return { !failed && !undecided, iteration };
    }
}

void Code::unload(const int16_t* beliefs, int columns, int16_t* variables) const
{
    const int lifting = _graph.lifting;
    for (int c = 0; c < columns; c++)
        std::memcpy(variables + c * lifting, beliefs + _columns[c].at + lifting - _columns[c].rotation, 2 * lifting);
}

void Code::decode(const Kernels& kernels, size_t words, const float* llrs, int max_iterations, Decoded out) const
{
    const size_t bits = word_bits(), n = _graph.sent.size();
    Shorts received(bits), variables(_graph.columns() * _graph.lifting), beliefs(_beliefs_len),
        messages(_edges.size() * padded(_graph.lifting));
    for (size_t word = 0; word < words; word++, llrs += bits) {
        const float mean = kernels.mean_magnitude(llrs, bits);
        const float scale = mean < HOPELESS_MEAN ? UNIT * RESCALED_MEAN / std::max(mean, 1e-30f) : UNIT;
        kernels.quantise(llrs, _signs.data(), scale, bits, received.data());
        float* const extrinsic = out.extrinsic ? out.extrinsic + word * bits : nullptr;
        if (extrinsic)
            std::fill_n(extrinsic, bits, 0);
        out.converged[word] = true, out.iterations[word] = 0;
        for (size_t block = 0; block < _blocks; block++, out.data += _graph.k / 8) {
            load(received.data(), block, variables.data(), beliefs.data());
            const Outcome outcome = solve(kernels, max_iterations, beliefs.data(), messages.data());
            unload(beliefs.data(), extrinsic ? _graph.columns() : _graph.info_columns, variables.data());
            pack_signs(variables.data(), _graph.k, out.data);
            out.converged[word] &= outcome.solved;
            out.iterations[word] = std::max(out.iterations[word], outcome.iterations);
            const int16_t *after = variables.data(), *before = received.data();
            const float step = 1 / scale;
            for (size_t i = 0; extrinsic && i < n; i++) {
                const int32_t place = _places[block * n + i];
                extrinsic[place] = (after[_graph.sent[i]] - before[place]) * _signs[place] * step;
            }
        }
    }
}

} // namespace gdm::ldpc
