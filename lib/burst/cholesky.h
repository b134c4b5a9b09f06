// SPDX-License-Identifier: GPL-3.0-or-later
// Solves small systems whose matrix is Hermitian and positive definite.
#pragma once

#include <algorithm>
#include <vector>

#include "burst/format.h"

namespace gdm::burst {

inline double conjugate(double x) { return x; }
inline Wide conjugate(Wide z) { return std::conj(z); }

template <class Number>
class Cholesky {
public:
    // `entry(i, j)` is asked for i ≤ j. A pivot that rounding has ruined is replaced by a small one.
    template <class Entry>
    Cholesky(int size, Entry entry) : size_(size), upper_(size * size), scales_(size)
    {
        for (int i = 0; i < size; i++) {
            Number* row = &upper_[i * size];
            for (int j = i; j < size; j++)
                row[j] = entry(i, j);
            const double least = 1e-12 * std::real(row[i]) + 1e-100;
            for (int k = 0; k < i; k++) {
                const Number *above = &upper_[k * size], weight = conjugate(above[i]);
                for (int j = i; j < size; j++)
                    row[j] -= weight * above[j];
            }
            scales_[i] = 1 / std::sqrt(std::max(least, std::real(row[i])));
            for (int j = i; j < size; j++)
                row[j] *= scales_[i];
        }
    }

    // In place, on `columns` right-hand sides that are stored row by row.
    template <class Value>
    void solve(Value* values, int columns = 1) const
    {
        whiten(values, columns);
        for (int i = size_; i-- > 0;) {
            Value* row = scaled(values, i, columns);
            for (int j = 0; j < i; j++)
                subtract(upper_[j * size_ + i], row, values + j * columns, columns);
        }
    }

    // The first half of solving. It turns correlations into components along orthonormal axes.
    template <class Value>
    void whiten(Value* values, int columns = 1) const
    {
        for (int i = 0; i < size_; i++) {
            Value* row = scaled(values, i, columns);
            for (int j = i + 1; j < size_; j++)
                subtract(conjugate(upper_[i * size_ + j]), row, values + j * columns, columns);
        }
    }

private:
    template <class Value>
    Value* scaled(Value* values, int row, int columns) const
    {
        for (int c = 0; c < columns; c++)
            values[row * columns + c] *= scales_[row];
        return values + row * columns;
    }

    template <class Value>
    static void subtract(Number weight, const Value* __restrict from, Value* __restrict into, int columns)
    {
        for (int c = 0; c < columns; c++)
            into[c] -= weight * from[c];
    }

    int size_;
    std::vector<Number> upper_;
    std::vector<double> scales_;
};

} // namespace gdm::burst
