// SPDX-License-Identifier: GPL-3.0-or-later
// A Kalman filter and smoother for something that runs on at a nearly steady rate: a clock or a phase.
#pragma once

#include <algorithm>
#include <vector>

namespace gdm::burst {

// The track has a knot at each measurement and is straight between knots. Places are in symbols.
class Track {
public:
    // How fast the value and its rate wander: variances gained per symbol.
    struct Wander {
        double value, rate;
    };
    struct State {
        double value, rate, value_var, covariance, rate_var;
    };

    Track(double place, State first, Wander wander) : wander_(wander), knots_{ { place, first, first } } {}

    double predict(double place) const
    {
        const Knot& last = knots_.back();
        return last.state.value + last.state.rate * (place - last.place);
    }

    // Adds a knot with no measurement yet.
    void extend(double place)
    {
        const double span = place - knots_.back().place;
        State s = knots_.back().state;
        s.value += s.rate * span;
        s.value_var += span * (2 * s.covariance + span * s.rate_var + wander_.value + wander_.rate * span * span / 3);
        s.covariance += span * (s.rate_var + wander_.rate * span / 2);
        s.rate_var += span * wander_.rate;
        knots_.push_back({ place, s, s });
    }

    // Corrects the last knot by a measurement that lay `error` above the prediction. An error past
    // three standard deviations is put down to a jump in the value, which spares the rate.
    void correct(double error, double variance)
    {
        Knot& knot = knots_.back();
        State& p = knot.predicted;
        p.value_var = std::max(p.value_var, error * error / 9 - variance);
        const double value_gain = p.value_var / (p.value_var + variance), rate_gain = p.covariance / (p.value_var + variance);
        knot.state = { p.value + value_gain * error, p.rate + rate_gain * error, p.value_var * (1 - value_gain),
                       p.covariance * (1 - value_gain), p.rate_var - rate_gain * p.covariance };
    }

    // Lets each knot learn from the later ones (Rauch, Tung and Striebel). Call it once, at the end.
    void smooth()
    {
        for (size_t i = knots_.size() - 1; i-- > 0;) {
            const Knot& next = knots_[i + 1];
            const State& p = next.predicted;
            const double value_error = next.state.value - p.value, rate_error = next.state.rate - p.rate;
            const double determinant = p.value_var * p.rate_var - p.covariance * p.covariance;
            if (!(determinant > 0))
                continue;
            const double u = (p.rate_var * value_error - p.covariance * rate_error) / determinant;
            const double v = (p.value_var * rate_error - p.covariance * value_error) / determinant +
                             u * (next.place - knots_[i].place);
            State& s = knots_[i].state;
            s.value += s.value_var * u + s.covariance * v;
            s.rate += s.covariance * u + s.rate_var * v;
        }
    }

    // The value on the line through knots `knot` and `knot` + 1, or from the last knot on.
    double at(size_t knot, double place) const
    {
        return knots_[knot].state.value + slope(knot, knot + 1) * (place - knots_[knot].place);
    }

    double slope(size_t from, size_t to) const
    {
        const Knot &a = knots_[from], &b = knots_[std::min(to, knots_.size() - 1)];
        return &a == &b ? a.state.rate : (b.state.value - a.state.value) / (b.place - a.place);
    }

private:
    struct Knot {
        double place;
        State predicted, state;
    };

    Wander wander_;
    std::vector<Knot> knots_;
};

} // namespace gdm::burst
