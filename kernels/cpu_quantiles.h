// The normal that a word stands for, in a third of the instructions of normal_of: short polynomials
// interpolate it piece by piece. As a signed number, a word and a half is 2^32 p, with p the chance
// of the nearer tail, so the leading bits of that real say which piece it is in.

// The polynomial in x - origin that meets the normal beyond p = x scale, at Chebyshev's nodes from
// `low` to `high`: Newton's divided differences, multiplied out.
template <int TERMS>
static void interpolate_normal(double low, double high, double origin, double scale, long double *power) {
  long double node[TERMS], difference[TERMS];
  for (int k = 0; k < TERMS; k++) {
    const double x = 0.5 * (low + high) + 0.5 * (high - low) * std::cos((k + 0.5) * 3.141592653589793 / TERMS);
    node[k] = x - origin;
    difference[k] = normal_beyond<double>(x * scale);
    power[k] = 0;
  }
  for (int order = 1; order < TERMS; order++)
    for (int k = TERMS - 1; k >= order; k--)
      difference[k] = (difference[k] - difference[k - 1]) / (node[k] - node[k - order]);
  for (int k = TERMS - 1; k >= 0; k--)
    for (int d = TERMS - 1; d >= 0; d--) power[d] = (d ? power[d - 1] : difference[k]) - node[k] * power[d];
}

// `size`, negated where `sign` is positive.
template <class V> LSV_INLINE V against(V sign, V size) {
  return (V)((Bits<V>)size ^ (~(Bits<V>)sign & (Bits<V>)(-V{})));
}
template <class V> LSV_INLINE auto against(Wide<V> sign, Wide<V> size)
    LSV_EACH_PART(against(sign.part[k], size.part[k]))

#if LSV_BYTES == 64
// AVX-512 looks up any of 16 numbers in one instruction, so each of 16 octaves of p is a piece, and
// normal_of takes the words beyond the last.
template <class T> struct Octaves {
  static constexpr int COUNT = 16;
  // Each term gains a factor of 6. These leave 3e-6 and 3e-13.
  static constexpr int TERMS = sizeof(T) == 4 ? 6 : 15;
  alignas(LSV_BYTES) T coefficient[TERMS][COUNT];  // of (m - 3/2)^k, for 2^32 p = m 2^e, at place e - 15

  Octaves() {
    for (int octave = 0; octave < COUNT; octave++) {
      long double power[TERMS];
      interpolate_normal<TERMS>(1, 2, 1.5, std::ldexp(1, octave - COUNT - 1), power);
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

template <class T> LSV_STAGE void mend_far_tails(const WordsFor<T> &word, Reals<T> &normal) {
  normal = where(magnitude(as_reals<T>(word) + T(0.5)) < T(1 << 15), normal_of<T>(word), normal);
}

template <class T> LSV_INLINE Reals<T> draw_normal(WordsFor<T> word) {
  constexpr int TERMS = Octaves<T>::TERMS;
  const Reals<T> place = as_reals<T>(word) + T(0.5);
  // float32 may round that up into no octave.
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

template <class T, class R> LSV_INLINE void draw_normals(const u32 *words, u32 offset, int vectors, R *normal) {
  LSV_KEEP_LOOP
  for (int v = 0; v < vectors; v++) normal[v] = draw_normal<T>(load<WordsFor<T>>(words + v * LANES<R>) ^ offset);
}
#else
// Narrower vectors read a row of a table for each lane, so the pieces can be many and short.
template <class T> struct Pieces {
  static constexpr int BITS = 3;  // an octave has 8 pieces
  // From 2^32 p = 1/2 to 2^31, to which float32 may round up.
  static constexpr int COUNT = (32 << BITS) + 1;
  // Each four terms gain a factor of a million or more. These leave 4e-7 and 2e-13.
  static constexpr int ROWS = sizeof(T) == 4 ? 1 : 2;
  alignas(64) T coefficient[ROWS][4 * COUNT];  // of the powers of the distance from the piece's start

  Pieces() {
    for (int piece = 0; piece < COUNT; piece++) {
      const double length = std::ldexp(0.5, (piece >> BITS) - BITS);
      const double start = length * ((1 << BITS) + piece % (1 << BITS));
      long double power[4 * ROWS];
      interpolate_normal<4 * ROWS>(start, start + length, start, 0x1p-32, power);
      for (int k = 0; k < 4 * ROWS; k++) coefficient[k / 4][4 * piece + k % 4] = (T)power[k];
    }
  }
};

template <class T> static const Pieces<T> PIECES;

template <class V> LSV_INLINE V start_of_piece(V distance) {
  return (V)((Bits<V>)distance & -(Element<Bits<V>>(1) << (MANTISSA<V> - Pieces<float>::BITS)));
}
LSV_FUNCTION(start_of_piece)

template <class V> LSV_INLINE Ints<V> row_of_piece(V start) {
  constexpr int HALF = 0x3F000000;  // the bits of 0.5f
  const auto bits = (Ints<V>)convert<typename VectorOf<float, 4 * LANES<V>>::type>(start);
  return (bits - HALF) >> (MANTISSA<Floats> - Pieces<float>::BITS - 2);
}
LSV_FUNCTION(row_of_piece)

// The rows are found in one loop and read in another, since each waits on the last's results.
template <class T, class V>
LSV_INLINE void draw_normals(const u32 *words, u32 offset, int vectors, Wide<V> *normal) {
  typedef Wide<V> R;
  TableRows<R> rows[VECTORS<R>];
  R beyond_start[VECTORS<R>];
  LSV_KEEP_LOOP
  for (int v = 0; v < vectors; v++) {
    const R place = normal[v] = as_reals<T>(load<WordsFor<T>>(words + v * LANES<R>) ^ offset) + T(0.5);
    const R start = start_of_piece(magnitude(place));
    beyond_start[v] = magnitude(place) - start;
    store(rows[v].first, row_of_piece(start));
  }
  LSV_KEEP_LOOP
  for (int v = 0; v < vectors; v++) {
    const R x = beyond_start[v];
    R size, c[4];
    LSV_UNROLL
    for (int k = Pieces<T>::ROWS - 1; k >= 0; k--) {
      load_row(PIECES<T>.coefficient[k], rows[v], c);
      if (k < Pieces<T>::ROWS - 1) c[3] += x * size;
      size = (c[0] + x * c[1]) + x * x * (c[2] + x * c[3]);
    }
    normal[v] = against(normal[v], size);
  }
}
#endif
