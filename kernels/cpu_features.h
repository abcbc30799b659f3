// Which vectors this processor runs. The processor is asked directly: __builtin_cpu_supports needs
// the compiler's runtime, and under the one that builds the wheel it denies every feature.
#if defined(__x86_64__)
#include <cpuid.h>

// In bytes. The operating system must also save those registers when it switches threads.
static int widest_vectors() {
  constexpr unsigned AVX_STATE = 0x06, AVX512_STATE = 0xE6;  // bits of the register XCR0
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned basic, extended, saved, a, b, c, d;
  if (!__get_cpuid(1, &a, &b, &basic, &d) || !has(basic, bit_OSXSAVE | bit_FMA)) return 16;
  if (!__get_cpuid_count(7, 0, &a, &extended, &c, &d)) return 16;
  asm volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!has(extended, bit_AVX2) || !has(saved, AVX_STATE)) return 16;
  return has(extended, bit_AVX512F | bit_AVX512DQ) && has(saved, AVX512_STATE) ? 64 : 32;
}
#else
static int widest_vectors() { return 16; }
#endif
