// SPDX-License-Identifier: GPL-3.0-or-later
// The receiver, frame by frame: erase bad links, learn what is asked for, decide.
#include "reliability.h"

namespace gdm::GDM_ISA {
namespace {

float value(const LinkValues& table, int link, size_t frame)
{
    return table.values[link * table.link_step + frame * table.frame_step];
}

template <int M>
class Receiver
{
public:
    explicit Receiver(const Detection& job)
        : job_(job), layout_(job.format), learns_(job.reported_ser.values && job.links > 1),
          table_len_(job.refined || learns_ ? (size_t)layout_.vectors * job.format.order : 0),
          tables_(table_len_ * job.links), gain_(layout_, table_len_), reliability_(layout_, learns_),
          scratch_(job.detector == Detector::pld ? job.links * job.format.order : 0)
    {
    }

    void run()
    {
        for (size_t frame = 0; frame < job_.frames; frame++) {
            const size_t first = frame * layout_.data_len;
            const Results results{ job_.symbols + first, job_.llrs ? job_.llrs + first * layout_.bits : nullptr,
                                   job_.error_rate ? job_.error_rate + frame : nullptr,
                                   job_.metrics ? job_.metrics + first * job_.format.order : nullptr };
            const bool blind = gather(frame);
            job_.refined ? receive<true>(blind, results) : receive<false>(blind, results);
        }
    }

private:
    const Detection& job_;
    const Layout layout_;
    const bool learns_;
    const size_t table_len_;
    const Buffer<V> tables_;
    GainEstimator gain_;
    ReliabilityEstimator reliability_;
    const Buffer<V> scratch_;
    Links links_ = {};

    // Lists the links that are not erased. Returns whether a relay among them has to be judged blindly.
    bool gather(size_t frame)
    {
        const Format& format = job_.format;
        const size_t gains_len = ceil_div(format.frame_len, format.block_len);
        bool blind = false;
        links_.count = 0;
        for (int n = 0; n < job_.links; n++) {
            const float* samples = job_.samples[n] + 2 * frame * format.frame_len;
            const float power = mean_power(samples, format.frame_len);
            if (power == 0)
                continue;
            Link& link = links_.at[links_.count++];
            const bool first_use = !link.samples;
            link.samples = samples;
            link.references = format.differential ? samples : job_.gains[n] + 2 * frame * gains_len;
            link.refined = tables_ + n * table_len_;

            const float noise_var = value(job_.noise_var, n, frame);
            link.noise = noise_var == noise_var ? Noise{ noise_var, noise_var } : estimate_noise(layout_, samples, power);
            // An SNR of at most 120 dB keeps every metric within the range of a float.
            if (const float least = 1e-12f * power + 1e-37f; link.noise.variance < least)
                link.noise = { least, least };
            link.per_noise = 1 / link.noise.variance;

            link.average_ser = n ? value(job_.relay_ser, n - 1, frame) : 0;
            link.reported_ser = n && learns_ ? value(job_.reported_ser, n - 1, frame) : __builtin_nanf("");
            const bool reported = ReliabilityEstimator::has_report(link);
            blind |= learns_ && !reported && link.average_ser > 0;
            if (const float ser = reported ? link.reported_ser : link.average_ser; first_use || ser != link.ser)
                believe(link, ser, format.order);
        }
        return blind;
    }

    void refine_all()
    {
        for (int n = 0; n < links_.count; n++)
            refine<M>(layout_, gain_, links_.at[n]);
    }

    template <bool Refined>
    void receive(bool blind, const Results& results)
    {
        if (Refined)
            refine_all();
        if (!blind) {
            decide<M, Refined>(layout_, links_, job_.detector, results, scratch_);
            if (!learns_ || !is_disputed<M, Refined>(layout_, links_, results.symbols))
                return;
        }
        // Relays are judged on the refined likelihoods in any case: they are better calibrated.
        if (!Refined)
            refine_all();
        reliability_.estimate<M>(links_);
        decide<M, Refined>(layout_, links_, job_.detector, results, scratch_);
    }
};

} // namespace

void detect(const Detection& job)
{
    switch (job.format.order) {
    case 2:
        return Receiver<2>(job).run();
    case 4:
        return Receiver<4>(job).run();
    case 8:
        return Receiver<8>(job).run();
    default:
        return Receiver<0>(job).run();
    }
}

void find_erased(size_t frames, int frame_len, const float* samples, uint8_t* out)
{
    for (size_t frame = 0; frame < frames; frame++)
        out[frame] = mean_power(samples + 2 * frame * frame_len, frame_len) == 0;
}

void estimate(const Format& format, size_t frames, const float* samples, float* noise, float* snr)
{
    const Layout layout(format);
    for (size_t frame = 0; frame < frames; frame++, samples += 2 * format.frame_len) {
        const float power = mean_power(samples, format.frame_len);
        noise[frame] = power > 0 ? estimate_noise(layout, samples, power).variance : __builtin_nanf("");
        snr[frame] = power > 0 ? estimate_snr(layout, samples, { noise[frame], noise[frame] }) : 0;
    }
}

} // namespace gdm::GDM_ISA
