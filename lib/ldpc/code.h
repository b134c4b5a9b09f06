// SPDX-License-Identifier: GPL-3.0-or-later
// A word of one or more equal code blocks, interleaved and whitened.
#pragma once

#include "graph.h"
#include "layers.h"

namespace gdm::ldpc {

// It has no state, so threads may share one. Data is whole bytes, highest bit first.
class Code
{
public:
    // Symbol i of the blocks, laid end to end, is symbol places[i] of the word. The word has a bit for each
    // of `whitening`, and is inverted where that is 1. Symbols that no block fills are zero before that.
    Code(int k, int n, int bits_per_symbol, const std::vector<int32_t>& places, const std::vector<uint8_t>& whitening);

    const Graph& graph() const { return _graph; }
    size_t data_len() const { return _blocks * _graph.k / 8; }
    size_t word_bits() const { return _signs.size(); }
    size_t word_symbols() const { return word_bits() / _bits_per_symbol; }

    // Each symbol's bits as one number, the first one highest.
    void encode(size_t words, const uint8_t* data, uint8_t* labels) const;

    struct Decoded {
        uint8_t* data;
        bool* converged;     // every parity check holds, and no information bit is undecided
        int32_t* iterations; // of the word's slowest block
        float* extrinsic;    // may be null: what the code adds to each bit's LLR
    };
    // `llrs` are ln P(1)/P(0).
    void decode(const Kernels& kernels, size_t words, const float* llrs, int max_iterations, Decoded out) const;

private:
    struct Column {
        int32_t at, rotation; // between iterations, beliefs[at + i] is its bit (i + rotation) mod lifting
    };
    struct Outcome {
        bool solved;
        int iterations;
    };

    void plan_layers();
    void load(const int16_t* received, size_t block, int16_t* variables, int16_t* beliefs) const;
    int count_undecided(const int16_t* beliefs) const;
    Outcome solve(const Kernels& kernels, int max_iterations, int16_t* beliefs, int16_t* messages) const;
    void unload(const int16_t* beliefs, int columns, int16_t* variables) const;

    Graph _graph;
    int _bits_per_symbol;
    size_t _blocks, _beliefs_len = 0;
    std::vector<int32_t> _symbol_places;
    std::vector<int32_t> _places; // of each bit
    std::vector<uint8_t> _whitening_labels;
    std::vector<float> _signs; // take an LLR of the word to a belief
    std::vector<Column> _columns;
    std::vector<Edge> _edges;
    std::vector<int32_t> _first_edge;
};

} // namespace gdm::ldpc
