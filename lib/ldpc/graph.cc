// SPDX-License-Identifier: GPL-3.0-or-later
#include "graph.h"

#include <algorithm>
#include <iterator>
#include <stdexcept>

#include "base_graphs.h"

namespace gdm::ldpc {
namespace {

constexpr int MAX_LIFTING = 384;

struct Lifting {
    int size, set;
};

Lifting smallest_lifting(int k, int base_graph)
{
    const int columns = base_graph == 1 ? 22 : k > 640 ? 10 : k > 560 ? 9 : k > 192 ? 8 : 6;
    Lifting best{ MAX_LIFTING + 1, 0 };
    for (int set = 0; set < 8; set++)
        for (int size = set ? 2 * set + 1 : 2; size < best.size; size *= 2)
            if (size * columns >= k)
                best = { size, set };
    return best;
}

// to[i] ^= from[(i + shift) mod size]
void add_rotated(uint8_t* __restrict to, const uint8_t* __restrict from, int shift, int size)
{
    for (int i = 0; i < size - shift; i++)
        to[i] ^= from[i + shift];
    for (int i = 0; i < shift; i++)
        to[size - shift + i] ^= from[i];
}

} // namespace

Graph::Graph(int k, int n, int bits_per_symbol) : k(k)
{
    if (k < 24 || k > MAX_INFO_BITS || n > 5 * k || 19 * int64_t(n) < 20 * k || bits_per_symbol < 1 ||
        n % bits_per_symbol)
        throw std::invalid_argument("there is no such LDPC code");
    base_graph = k <= 292 || (k <= 3824 && 100 * k <= 67 * n) ? 2 : 1;
    info_columns = base_graph == 1 ? 22 : 10;
    const auto [size, set] = smallest_lifting(k, base_graph);
    lifting = size;

    const Circulant* begin = base_graph == 1 ? std::begin(BASE_GRAPH_1) : std::begin(BASE_GRAPH_2);
    const Circulant* end = base_graph == 1 ? std::end(BASE_GRAPH_1) : std::end(BASE_GRAPH_2);
    const int variables = (info_columns + end[-1].row + 1) * lifting, symbols = n / bits_per_symbol;
    sent.resize(n);
    int variable = PUNCTURED_COLUMNS * lifting, last = 0;
    for (int bit = 0; bit < n; bit++, variable++) {
        if (variable == variables)
            variable = PUNCTURED_COLUMNS * lifting;
        if (variable == k)
            variable = info_columns * lifting;
        sent[bit % symbols * bits_per_symbol + bit / symbols] = variable;
        last = std::max(last, variable);
    }

    rows.resize(std::max(CORE_ROWS, last / lifting + 1 - info_columns));
    for (const Circulant* at = begin; at != end && at->row < rows.size(); at++)
        if (at->column * lifting < k || at->column >= info_columns)
            rows[at->row].push_back({ at->column, at->shift[set] % lifting });
}

void Graph::add_parity(uint8_t* variables) const
{
    const auto column = [&](int index) { return variables + index * lifting; };
    // In the sum of the core rows, all parity cancels but one rotation of the first parity column.
    uint8_t sum[MAX_LIFTING] = {};
    int rotation = 0;
    for (int row = 0; row < CORE_ROWS; row++)
        for (const Entry& entry : rows[row])
            if (entry.column < info_columns)
                add_rotated(sum, column(entry.column), entry.shift, lifting);
            else if (entry.column == info_columns)
                rotation ^= entry.shift;
    add_rotated(column(info_columns), sum, (lifting - rotation) % lifting, lifting);
    // Every other row but the core's last ends in one new, unshifted column.
    for (int row = 0; row < int(rows.size()); row++)
        for (size_t e = 0; row != CORE_ROWS - 1 && e + 1 < rows[row].size(); e++)
            add_rotated(column(rows[row].back().column), column(rows[row][e].column), rows[row][e].shift, lifting);
}

} // namespace gdm::ldpc
