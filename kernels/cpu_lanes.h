// What the scheme needs from a CPU: vectors of LSV_BYTES bytes, through the vector extensions of
// GCC and Clang, with intrinsics only where the compilers do badly alone.
#include <cmath>
#include <cstring>
#include <type_traits>
#include <utility>
#if defined(__SSE2__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
#define LSV_BYTES 64
#elif defined(__AVX2__)
#define LSV_BYTES 32
#else
#define LSV_BYTES 16
#endif
#define LSV_INLINE static inline __attribute__((always_inline))
// A stage loops over a tile, so a call costs it little, and the compiler far less than inlining.
#define LSV_STAGE static __attribute__((noinline))
#define LSV_USUALLY(condition) __builtin_expect(condition, 1)
#define LSV_KEEP_LOOP _Pragma("GCC unroll 1")
#define LSV_METHOD inline __attribute__((always_inline))
#if defined(__clang__)
#define LSV_UNROLL _Pragma("unroll")
#else
#define LSV_UNROLL _Pragma("GCC unroll 40")
#endif

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;

template <class T, int BYTES = LSV_BYTES> struct VectorOf {
  typedef T type __attribute__((vector_size(BYTES)));
};
typedef VectorOf<float>::type Floats;
typedef VectorOf<double>::type Doubles;
typedef VectorOf<u32>::type Words;
typedef VectorOf<u64>::type LongWords;

template <class R> using Element = std::decay_t<decltype(R{}[0])>;
template <class R> using Bits = decltype(R{} < R{});  // signed integers as wide as R's elements
template <class R> constexpr int LANES = sizeof(R) / sizeof(Element<R>);
template <class R> using Ints = typename VectorOf<int, 4 * LANES<R>>::type;
template <class R> constexpr bool SINGLE = sizeof(Element<R>) == 4;
template <class R> constexpr int MANTISSA = SINGLE<R> ? 23 : 52;

template <class R, class T> LSV_INLINE R all(T value) { return value - R{}; }

template <class R, class T> LSV_INLINE R load_vector(const T *address) {
  R value;
  std::memcpy(&value, address, sizeof value);
  return value;
}

// A typed store, unlike memcpy, lets the compiler keep pointers and flags in registers.
template <class R, class T> LSV_INLINE void store(T *address, R value) {
  typedef T Unaligned __attribute__((vector_size(sizeof(R)), aligned(sizeof(T))));
  *(Unaligned *)address = value;
}

template <class Mask> LSV_INLINE bool in_any_lane(Mask mask) {
#if LSV_BYTES == 64
  return _mm512_test_epi32_mask((__m512i)mask, (__m512i)mask);
#elif LSV_BYTES == 32
  return _mm256_movemask_epi8((__m256i)mask);
#else
  return ((LongWords)mask)[0] | ((LongWords)mask)[1];
#endif
}

template <class R> LSV_INLINE R lesser(R a, R b) { return a < b ? a : b; }
template <class R> LSV_INLINE R greater(R a, R b) { return a > b ? a : b; }
template <class R> LSV_INLINE R magnitude(R x) { return (R)((Bits<R>)x & ~(Bits<R>)(-R{})); }

template <class R> LSV_INLINE R power_of_two_below(R x) {
  return (R)((Bits<R>)x >> MANTISSA<R> << MANTISSA<R>);
}

template <class R> LSV_INLINE R root(R x) {
  for (int k = 0; k < LANES<R>; k++) x[k] = std::sqrt(x[k]);
  return x;
}
template <class R> LSV_INLINE R inverse(R x) { return 1 / x; }
template <class R> LSV_INLINE R inverse_root(R x) { return 1 / root(x); }

// One thread does what a GPU block shares out, on plain doubles.
#define LSV_EACH_INDEX(k, count) for (int k = 0; k < (count); k++)
#define LSV_SYNC
#define LSV_SHARED
LSV_INLINE void add_shared(i64 *address, i64 units) { *address += units; }
LSV_INLINE double magnitude(double x) { return std::fabs(x); }
LSV_INLINE double root(double x) { return std::sqrt(x); }
LSV_INLINE double logarithm(double x) { return std::log(x); }
LSV_INLINE double exponential(double x) { return std::exp(x); }

// The divider would be the bottleneck. One Newton step takes an estimate y to float32 precision.
LSV_INLINE Floats refined_inverse(Floats x, Floats y) { return y + y * (1.0f - x * y); }
LSV_INLINE Floats refined_inverse_root(Floats x, Floats y) { return y + 0.5f * y * (1.0f - x * y * y); }

#if LSV_BYTES == 64
LSV_INLINE Floats lesser(Floats a, Floats b) { return _mm512_min_ps(a, b); }
LSV_INLINE Floats greater(Floats a, Floats b) { return _mm512_max_ps(a, b); }
LSV_INLINE Floats inverse(Floats x) { return refined_inverse(x, _mm512_rcp14_ps(x)); }
LSV_INLINE Floats inverse_root(Floats x) { return refined_inverse_root(x, _mm512_rsqrt14_ps(x)); }
LSV_INLINE Floats root(Floats x) {
  Floats y = _mm512_rsqrt14_ps(x + 1e-36f), r = x * y;
  return r + r * (0.5f - 0.5f * r * y);
}
// In float64 the estimates' error e takes a series, to e^3.
LSV_INLINE Doubles inverse(Doubles x) {
  const Doubles y = _mm512_rcp14_pd(x), e = 1.0 - x * y, better = y + y * e;
  return better + better * (e * e);
}
LSV_INLINE Doubles root_correction(Doubles e) { return e * (0.5 + e * (0.375 + e * 0.3125)); }
LSV_INLINE Doubles inverse_root(Doubles x) {
  const Doubles y = _mm512_rsqrt14_pd(x);
  return y + y * root_correction(1.0 - x * y * y);
}
LSV_INLINE Doubles quick_root(Doubles x) {
  const Doubles y = _mm512_rsqrt14_pd(x + 1e-300), r = x * y;
  return r + r * root_correction(1.0 - r * y);
}
LSV_INLINE Doubles root(Doubles x) { return _mm512_sqrt_pd(x); }
LSV_INLINE Doubles lesser(Doubles a, Doubles b) { return _mm512_min_pd(a, b); }
LSV_INLINE Doubles greater(Doubles a, Doubles b) { return _mm512_max_pd(a, b); }
LSV_INLINE Floats rough_inverse(Floats x) { return _mm512_rcp14_ps(x); }
#elif LSV_BYTES == 32
LSV_INLINE Floats lesser(Floats a, Floats b) { return _mm256_min_ps(a, b); }
LSV_INLINE Floats greater(Floats a, Floats b) { return _mm256_max_ps(a, b); }
LSV_INLINE Floats root(Floats x) { return _mm256_sqrt_ps(x); }
LSV_INLINE Doubles root(Doubles x) { return _mm256_sqrt_pd(x); }
LSV_INLINE Doubles lesser(Doubles a, Doubles b) { return _mm256_min_pd(a, b); }
LSV_INLINE Doubles greater(Doubles a, Doubles b) { return _mm256_max_pd(a, b); }
LSV_INLINE Floats inverse(Floats x) { return refined_inverse(x, _mm256_rcp_ps(x)); }
LSV_INLINE Floats inverse_root(Floats x) { return refined_inverse_root(x, _mm256_rsqrt_ps(x)); }
#elif defined(__SSE2__)
LSV_INLINE Floats root(Floats x) { return _mm_sqrt_ps(x); }
LSV_INLINE Doubles root(Doubles x) { return _mm_sqrt_pd(x); }
#endif

// The root of a finite number, to the last bit or two.
template <class R> LSV_INLINE R quick_root(R x) { return root(x); }
// Good to four digits in float32.
template <class R> LSV_INLINE R rough_inverse(R x) { return inverse(x); }

// Adding this to a small real leaves the nearest integer in the low bits of the sum.
template <class R> constexpr Element<R> ROUNDER = Element<R>(3ull << (MANTISSA<R> - 1));

// For positive normal x: x = m 2^e with m near 1, and ln m = 2 atanh((m - 1) / (m + 1)).
template <class R> LSV_INLINE R logarithm(R x) {
  using T = Element<R>;
  Bits<R> e = ((Bits<R>)x - (Bits<R>)all<R>(T(0.7071067811865476))) >> MANTISSA<R>;
  R m = (R)((Bits<R>)x - (e << MANTISSA<R>));
  R s = (m - T(1)) / (m + T(1)), s2 = s * s;
  constexpr int last = SINGLE<R> ? 3 : 9;
  R series = all<R>(T(2) / T(2 * last + 1));
  LSV_UNROLL
  for (int k = last - 1; k >= 0; k--) series = series * s2 + T(2) / T(2 * k + 1);
  R exponent = (R)(e + (Bits<R>)all<R>(ROUNDER<R>)) - ROUNDER<R>;
  return exponent * T(0.6931471805599453) + s * series;
}

#if LSV_BYTES == 64
// With no division: m lies in [3/4, 3/2), where a polynomial gives ln(m) / (m - 1) to 3.0e-8.
LSV_INLINE Floats logarithm(Floats x) {
  const float coefficient[] = {
      5.295106411e-02f, -1.195682504e-01f, 1.497289719e-01f, -1.683569598e-01f, 1.997903313e-01f,
      -2.499291656e-01f, 3.333350284e-01f, -5.000006865e-01f, 9.999999977e-01f};
  const Floats m = _mm512_getmant_ps(x, _MM_MANT_NORM_p75_1p5, _MM_MANT_SIGN_zero), t = m - 1.0f;
  const Floats exponent = _mm512_getexp_ps(x) - _mm512_getexp_ps(m);
  Floats ratio = all<Floats>(coefficient[0]);
  LSV_UNROLL
  for (int k = 1; k < 9; k++) ratio = ratio * t + coefficient[k];
  return exponent * 0.6931471805599453f + t * ratio;
}
#endif

constexpr double inverse_factorial(int n) { return n ? inverse_factorial(n - 1) / n : 1; }

// COUNT terms of e^r from the Kth on, over r^K. Estrin's scheme sums the halves side by side.
template <int K, int COUNT, class R> LSV_INLINE R exponential_terms(R r) {
  constexpr Element<R> coefficient = inverse_factorial(K);
  if constexpr (COUNT == 1) return all<R>(coefficient);
  else {
    constexpr int HALF = COUNT > 8 ? 8 : COUNT > 4 ? 4 : COUNT > 2 ? 2 : 1;
    R power = r;
    for (int k = 1; k < HALF; k *= 2) power *= power;
    return exponential_terms<K, HALF>(r) + power * exponential_terms<K + HALF, COUNT - HALF>(r);
  }
}

// e^x = 2^n e^r with |r| <= ln(2) / 2, for an x at which the type neither underflows nor overflows.
template <class R> LSV_INLINE R ordinary_exponential(R x) {
  using T = Element<R>;
  R shifted = x * T(1.4426950408889634) + ROUNDER<R>, n = shifted - ROUNDER<R>;
  R r = x - n * T(0.693359375) + n * T(2.1219444005469057e-4);
  const R series = 1 + r * exponential_terms<1, SINGLE<R> ? 6 : 12>(r);
  // The shift drops all but n from the bits of `shifted`.
  return (R)((Bits<R>)series + ((Bits<R>)shifted << MANTISSA<R>));
}

// It saturates before the type would underflow or overflow.
template <class R> LSV_INLINE R exponential(R x) {
  const R limit = all<R>(Element<R>(SINGLE<R> ? 80 : 700));
  return ordinary_exponential(lesser(greater(x, -limit), limit));
}

template <class R> LSV_INLINE Ints<R> nearest_integer(R x) {
#if LSV_BYTES == 64
  if constexpr (SINGLE<R>) return (Ints<R>)_mm512_cvtps_epi32(x);
  else return (Ints<R>)_mm512_cvtpd_epi32(x);
#elif LSV_BYTES == 32
  if constexpr (SINGLE<R>) return (Ints<R>)_mm256_cvtps_epi32(x);
  else return (Ints<R>)_mm256_cvtpd_epi32(x);
#else
  Ints<R> nearest;
  for (int k = 0; k < LANES<R>; k++) nearest[k] = (int)std::lrint(x[k]);
  return nearest;
#endif
}

LSV_INLINE LongWords multiply_low_halves(LongWords a, u32 b) {
#if LSV_BYTES == 64
  return (LongWords)_mm512_mul_epu32((__m512i)a, _mm512_set1_epi64(b));
#elif LSV_BYTES == 32
  return (LongWords)_mm256_mul_epu32((__m256i)a, _mm256_set1_epi64x(b));
#elif defined(__SSE2__)
  return (LongWords)_mm_mul_epu32((__m128i)a, _mm_set1_epi64x(b));
#else
  return (a & 0xFFFFFFFFull) * (u64)b;
#endif
}

LSV_INLINE void multiply_wide(Words a, u32 b, Words &high, Words &low) {
#if LSV_BYTES == 32
  const __m256i words = (__m256i)a;
  const __m256 first = (__m256)multiply_low_halves((LongWords)_mm256_unpacklo_epi32(words, words), b);
  const __m256 second = (__m256)multiply_low_halves((LongWords)_mm256_unpackhi_epi32(words, words), b);
  high = (Words)_mm256_shuffle_ps(first, second, 0xDD);
  low = (Words)_mm256_shuffle_ps(first, second, 0x88);
#elif LSV_BYTES == 64
  const LongWords even = multiply_low_halves((LongWords)a, b), odd = multiply_low_halves((LongWords)a >> 32, b);
  high = (Words)_mm512_mask_shuffle_epi32((__m512i)odd, 0x5555, (__m512i)even, _MM_PERM_CDAB);
  low = (Words)_mm512_mask_shuffle_epi32((__m512i)even, 0xAAAA, (__m512i)odd, _MM_PERM_CDAB);
#else
  const LongWords even = multiply_low_halves((LongWords)a, b), odd = multiply_low_halves((LongWords)a >> 32, b);
  high = (Words)(even >> 32 | (odd & 0xFFFFFFFF00000000ull));
  low = (Words)(odd << 32 | (even & 0xFFFFFFFFull));
#endif
}

// The four columns of the table from each lane's `row` on.
template <class R, class T> LSV_INLINE void load_row(const T *table, const int *row, R column[4]) {
  for (int k = 0; k < LANES<R>; k++)
    for (int c = 0; c < 4; c++) column[c][k] = table[row[k] + c];
}

#if LSV_BYTES > 16
// Whole rows and a transposition take half the time of four gather instructions.
LSV_INLINE void load_row(const float *table, const int *row, Floats column[4]) {
  auto at = [&](int lane) { return _mm_loadu_ps(table + row[lane]); };
  Floats rows[4];
  LSV_UNROLL
  for (int k = 0; k < 4; k++) {
#if LSV_BYTES == 64
    __m512 two = _mm512_insertf32x4(_mm512_castps128_ps512(at(k)), at(k + 4), 1);
    rows[k] = _mm512_insertf32x4(_mm512_insertf32x4(two, at(k + 8), 2), at(k + 12), 3);
#define LSV_X86(name) _mm512_##name
#else
    rows[k] = _mm256_insertf128_ps(_mm256_castps128_ps256(at(k)), at(k + 4), 1);
#define LSV_X86(name) _mm256_##name
#endif
  }
  Floats low01 = LSV_X86(unpacklo_ps)(rows[0], rows[1]);
  Floats low23 = LSV_X86(unpacklo_ps)(rows[2], rows[3]);
  Floats high01 = LSV_X86(unpackhi_ps)(rows[0], rows[1]);
  Floats high23 = LSV_X86(unpackhi_ps)(rows[2], rows[3]);
  column[0] = LSV_X86(shuffle_ps)(low01, low23, 0x44);
  column[1] = LSV_X86(shuffle_ps)(low01, low23, 0xEE);
  column[2] = LSV_X86(shuffle_ps)(high01, high23, 0x44);
  column[3] = LSV_X86(shuffle_ps)(high01, high23, 0xEE);
}
#endif

#if LSV_BYTES == 64
LSV_INLINE void load_row(const double *table, const int *row, Doubles column[4]) {
  auto two = [&](int low, int high) {
    const __m512d first = _mm512_castpd256_pd512(_mm256_loadu_pd(table + row[low]));
    return _mm512_insertf64x4(first, _mm256_loadu_pd(table + row[high]), 1);
  };
  const __m512d a = two(0, 2), b = two(1, 3), c = two(4, 6), d = two(5, 7);
  const __m512d even_ab = _mm512_unpacklo_pd(a, b), odd_ab = _mm512_unpackhi_pd(a, b);
  const __m512d even_cd = _mm512_unpacklo_pd(c, d), odd_cd = _mm512_unpackhi_pd(c, d);
  column[0] = _mm512_shuffle_f64x2(even_ab, even_cd, 0x88);
  column[1] = _mm512_shuffle_f64x2(odd_ab, odd_cd, 0x88);
  column[2] = _mm512_shuffle_f64x2(even_ab, even_cd, 0xDD);
  column[3] = _mm512_shuffle_f64x2(odd_ab, odd_cd, 0xDD);
}
#elif LSV_BYTES == 32
LSV_INLINE void load_row(const double *table, const int *row, Doubles column[4]) {
  LSV_UNROLL
  for (int c = 0; c < 4; c += 2) {
    const __m256d even = _mm256_loadu2_m128d(table + row[2] + c, table + row[0] + c);
    const __m256d odd = _mm256_loadu2_m128d(table + row[3] + c, table + row[1] + c);
    column[c] = _mm256_unpacklo_pd(even, odd);
    column[c + 1] = _mm256_unpackhi_pd(even, odd);
  }
}
#endif
