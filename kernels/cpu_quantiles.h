// The normal that a word stands for, in a third of the instructions of normal_of. AVX-512 looks up
// any of 16 numbers in one instruction, so each octave of the tail's chance p has a short polynomial
// of its own. They interpolate normal_of, which still takes the words beyond the last octave.

#if LSV_BYTES == 64
template <class T> struct Octaves {
  static constexpr int COUNT = 16;
  // Each term gains a factor of 6. These leave 3e-6 and 3e-13.
  static constexpr int TERMS = sizeof(T) == 4 ? 6 : 15;
  alignas(LSV_BYTES) T coefficient[TERMS][COUNT];  // of (m - 3/2)^k, for 2^32 p = m 2^e, at place e - 15

  Octaves() {
    for (int octave = 0; octave < COUNT; octave++) {
      // Newton's divided differences at Chebyshev's nodes, multiplied out.
      long double node[TERMS], difference[TERMS], power[TERMS] = {};
      for (int k = 0; k < TERMS; k++) {
        const double m = 1.5 + 0.5 * std::cos((k + 0.5) * 3.141592653589793 / TERMS);
        node[k] = m - 1.5;
        difference[k] = normal_beyond<double>(std::ldexp(m, octave - COUNT - 1));
      }
      for (int order = 1; order < TERMS; order++)
        for (int k = TERMS - 1; k >= order; k--)
          difference[k] = (difference[k] - difference[k - 1]) / (node[k] - node[k - order]);
      for (int k = TERMS - 1; k >= 0; k--)
        for (int d = TERMS - 1; d >= 0; d--)
          power[d] = (d ? power[d - 1] : difference[k]) - node[k] * power[d];
      // The place is the low bits of a real's biased exponent.
      for (int k = 0; k < TERMS; k++) coefficient[k][(octave + 14) % COUNT] = (T)power[k];
    }
  }
};

template <class T> static const Octaves<T> OCTAVES;

LSV_INLINE Floats look_up(const float *values, Floats x) {
  return _mm512_permutexvar_ps((__m512i)((Words)x >> 23), _mm512_load_ps(values));
}
LSV_INLINE Doubles look_up(const double *values, Doubles x) {
  const __m512i place = (__m512i)((LongWords)x >> 52);
  return _mm512_permutex2var_pd(_mm512_load_pd(values), place, _mm512_load_pd(values + 8));
}
template <class V, class T> LSV_INLINE auto look_up(const T *values, Wide<V> x)
    LSV_EACH_PART(look_up(values, x.part[k]))

LSV_INLINE Floats mantissa(Floats x) { return _mm512_getmant_ps(x, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_zero); }
LSV_INLINE Doubles mantissa(Doubles x) { return _mm512_getmant_pd(x, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_zero); }
LSV_FUNCTION(mantissa)

// `size`, negated where `sign` is positive.
template <class V> LSV_INLINE V against(V sign, V size) {
  return (V)((Bits<V>)size ^ (~(Bits<V>)sign & (Bits<V>)(-V{})));
}
template <class V> LSV_INLINE auto against(Wide<V> sign, Wide<V> size)
    LSV_EACH_PART(against(sign.part[k], size.part[k]))

template <class T> LSV_STAGE void mend_far_tails(const WordsFor<T> &word, Reals<T> &normal) {
  normal = where(magnitude(as_reals<T>(word) + T(0.5)) < T(1 << 15), normal_of<T>(word), normal);
}

template <class T> LSV_INLINE Reals<T> draw_normal(WordsFor<T> word) {
  constexpr int TERMS = Octaves<T>::TERMS;
  // As a signed number, a word and a half is 2^32 p. float32 may round that up into no octave.
  const Reals<T> place = as_reals<T>(word) + T(0.5);
  const Reals<T> distance = lesser(magnitude(place), all<Reals<T>>(sizeof(T) == 4 ? T(0x7FFFFF80) : T(1u << 31)));
  const Reals<T> m = mantissa(distance) - T(1.5);
  Reals<T> size = look_up(OCTAVES<T>.coefficient[TERMS - 1], distance);
  LSV_UNROLL
  for (int k = TERMS - 2; k >= 0; k--) size = size * m + look_up(OCTAVES<T>.coefficient[k], distance);
  const Reals<T> normal = against(place, size);
  if (LSV_USUALLY(!in_any_lane(least_part(distance) < T(1 << 15)))) return normal;
  Reals<T> mended = normal;
  mend_far_tails<T>(WordsFor<T>(word), mended);
  return mended;
}
#else
template <class T> LSV_INLINE Reals<T> draw_normal(WordsFor<T> word) { return normal_of<T>(word); }
#endif
