// SPDX-License-Identifier: GPL-3.0-or-later
// A radio's power and noise near 1 GHz. Where a maker gives a range, this is its worse end.
#pragma once

#include <cmath>

namespace gdmrelay {

constexpr double thermal_dbm_hz = -174;

struct Levels {
    double output_dbm;      // of a full-scale tone, at the highest gain
    double noise_figure_db; // at the highest gain
    double max_input_dbm;   // more can damage it
    // No data sheet gives these two. They are fitted to users' measurements, or estimated.
    double full_scale_dbm;  // the input that fills the ADC at a gain of 0 dB
    double converter_db_hz; // the noise after the gain stages, against full scale

    // At a low gain, the later noise outweighs that of the first stage.
    double noise_figure_at(double gain_db, double first_stage_change_db = 0) const
    {
        const double later_db = converter_db_hz + full_scale_dbm - gain_db - thermal_dbm_hz;
        return 10 * std::log10(std::pow(10, (noise_figure_db + first_stage_change_db) / 10) +
                               std::pow(10, later_db / 10));
    }
};

} // namespace gdmrelay
