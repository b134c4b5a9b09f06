// SPDX-License-Identifier: GPL-3.0-or-later
// Run-time choice among the builds of a module's SIMD sources.
#pragma once

#include <cstdlib>
#include <stdexcept>
#include <string>
#include <vector>

namespace gdm {

// The instruction sets that this CPU can run, fastest last.
inline std::vector<std::string> instruction_sets()
{
    std::vector<std::string> names{ "baseline" };
#ifdef __x86_64__
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return names;
    names.push_back("avx2");
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
        names.push_back("avx512");
#endif
    return names;
}

inline std::string checked_instruction_set(const std::string& name)
{
    std::string known;
    for (const auto& runnable : instruction_sets()) {
        if (runnable == name)
            return name;
        known += " " + runnable;
    }
    throw std::invalid_argument("this CPU has no instruction set '" + name +
                                "'; set GDMRELAY_ISA to one of:" + known);
}

// The fastest one, unless GDMRELAY_ISA names another.
inline std::string default_instruction_set()
{
    const char* asked = std::getenv("GDMRELAY_ISA");
    return asked && *asked ? checked_instruction_set(asked) : instruction_sets().back();
}

} // namespace gdm

// GDM_DECLARE(const Table table) declares a name in each build's namespace, and
// GDM_SELECT(isa, table) is the one that belongs to the named instruction set.
#define GDM_DECLARE(...)                           \
    namespace gdm::baseline { extern __VA_ARGS__; } \
    namespace gdm::avx2 { extern __VA_ARGS__; }     \
    namespace gdm::avx512 { extern __VA_ARGS__; }
#ifdef __x86_64__
#define GDM_SELECT(isa, name) \
    ((isa) == "avx512" ? gdm::avx512::name : (isa) == "avx2" ? gdm::avx2::name : gdm::baseline::name)
#else
#define GDM_SELECT(isa, name) ((void)(isa), gdm::baseline::name)
#endif
