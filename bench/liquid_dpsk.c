// SPDX-License-Identifier: GPL-3.0-or-later
// liquid-dsp's DQPSK demodulator in a C loop, so that no Python is timed with it.
#include <complex.h>
#include <liquid/liquid.h>
#include <stddef.h>

void demodulate(const float complex* samples, size_t count, unsigned char* labels)
{
    modemcf modem = modemcf_create(LIQUID_MODEM_DPSK4);
    for (size_t k = 0; k < count; k++) {
        unsigned label;
        modemcf_demodulate(modem, samples[k], &label);
        labels[k] = label;
    }
    modemcf_destroy(modem);
}
