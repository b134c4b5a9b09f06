// SPDX-License-Identifier: GPL-3.0-or-later
// One code block of the 5G NR LDPC code (3GPP TS 38.212, 5.2.2, 5.3.2 and 5.4.2).
#pragma once

#include <cstdint>
#include <vector>

namespace gdm::ldpc {

constexpr int MAX_INFO_BITS = 8448;
constexpr int CORE_ROWS = 4;
constexpr int PUNCTURED_COLUMNS = 2;

// A variable is a bit of the full code word: column · lifting + its place in the column.
struct Graph {
    struct Entry {
        int column, shift;
    };

    // k information bits in n sent ones, with redundancy version 0.
    Graph(int k, int n, int bits_per_symbol);

    int columns() const { return info_columns + int(rows.size()); }
    // `variables`, one in each byte, starts with the k information bits and is zero after them.
    void add_parity(uint8_t* variables) const;

    int k, base_graph, lifting, info_columns;
    // Only the rows whose parity is sent, and without the columns that hold nothing but filler.
    std::vector<std::vector<Entry>> rows;
    // The variable of each sent bit, after rate matching and bit interleaving.
    std::vector<int32_t> sent;
};

} // namespace gdm::ldpc
