// Heston's step over a tile. Only the particles with a variance near zero take the exponential law,
// which is dear, but hardly a vector is without one. So they are packed into vectors of their own.

#if LSV_BYTES == 64
LSV_INLINE u32 lanes_above(Floats x, float limit) { return _mm512_cmp_ps_mask(x, all<Floats>(limit), _CMP_GT_OQ); }
LSV_INLINE u32 lanes_above(Doubles x, double limit) { return _mm512_cmp_pd_mask(x, all<Doubles>(limit), _CMP_GT_OQ); }
LSV_INLINE Floats packed(u32 lanes, Floats x) { return _mm512_mask_compress_ps(x, lanes, x); }
LSV_INLINE Doubles packed(u32 lanes, Doubles x) { return _mm512_mask_compress_pd(x, lanes, x); }
LSV_INLINE void unpack(Floats &x, u32 lanes, const float *from) { x = _mm512_mask_expandloadu_ps(x, lanes, from); }
LSV_INLINE void unpack(Doubles &x, u32 lanes, const double *from) { x = _mm512_mask_expandloadu_pd(x, lanes, from); }
#elif LSV_BYTES == 32
// AVX2 has to look up the permutation that packs the lanes of a mask, and the one that undoes it.
struct Packings {
  signed char pack[256][8], unpack[256][8];  // -1 marks a lane that is not in the mask

  constexpr Packings() : pack(), unpack() {
    for (int mask = 0; mask < 256; mask++)
      for (int lane = 0, count = 0; lane < 8; lane++) {
        unpack[mask][lane] = mask >> lane & 1 ? count : -1;
        if (mask >> lane & 1) pack[mask][count++] = lane;
      }
  }
};
static constexpr Packings PACKINGS;

LSV_INLINE __m256i widened(const signed char *lanes) { return _mm256_cvtepi8_epi32(_mm_loadl_epi64((const __m128i *)lanes)); }
// A float64 takes two bits of the mask.
template <class V, class T> LSV_INLINE u32 lanes_above(V x, T limit) { return _mm256_movemask_ps((__m256)(x > limit)); }
template <class V> LSV_INLINE V packed(u32 lanes, V x) { return (V)_mm256_permutevar8x32_ps((__m256)x, widened(PACKINGS.pack[lanes])); }
template <class V, class T> LSV_INLINE void unpack(V &x, u32 lanes, const T *from) {
  const __m256i places = widened(PACKINGS.unpack[lanes]);
  x = (V)_mm256_blendv_ps(_mm256_permutevar8x32_ps(load_vector<__m256>(from), places), (__m256)x, (__m256)places);
}
#endif

#if LSV_BYTES > 16
template <class T> LSV_INLINE int count_of(u32 lanes) {
  return __builtin_popcount(lanes) / (LSV_BYTES == 32 ? sizeof(T) / 4 : 1);
}

template <class V, class T>
LSV_INLINE void move_factors(const Heston<T> &c, FactorState<T> state, const Wide<V> *normal,
                             const Wide<V> *, bool, Particle<Wide<V>> *p) {
  typedef Wide<V> R;
  // The spread is largest at a variance of zero.
  if (c.variance_constant <= T(QE_SWITCH) * c.mean_constant * c.mean_constant) {
    LSV_EACH_VECTOR(v) {
      T *variance = state.variance + v * LANES<R>;
      const R spread = spread_of(c, load<R>(variance));
      p[v].factor = finish_step(c, variance, quadratic_law<T>(spread, normal[v]));
    }
    return;
  }
  R spread[VECTORS<R>];
  u32 lanes[VECTORS<R>][LSV_WAYS];
  alignas(LSV_BYTES) T first[TILE + LANES<R>], second[TILE + LANES<R>];
  int count = 0;
  LSV_EACH_VECTOR(v) {
    const R own = spread[v] = spread_of(c, load<R>(state.variance + v * LANES<R>)), psi = own * own;
    LSV_UNROLL
    for (int k = 0; k < LSV_WAYS; k++) {
      const u32 wide = lanes[v][k] = lanes_above(psi.part[k], T(QE_SWITCH));
      store(first + count, packed(wide, own.part[k]));
      store(second + count, packed(wide, normal[v].part[k]));
      count += count_of<T>(wide);
    }
  }
  store(first + count, all<R>(T(2)));  // any ordinary numbers, to fill the last vector
  store(second + count, R{});
  for (int k = 0; k < count; k += LANES<R>) {
    const NextVariance<R> next = exponential_law<T>(load<R>(first + k), load<R>(second + k));
    store(first + k, next.ratio);
    store(second + k, next.innovation);
  }
  count = 0;
  LSV_EACH_VECTOR(v) {
    NextVariance<R> next = quadratic_law<T>(spread[v], normal[v]);
    LSV_UNROLL
    for (int k = 0; k < LSV_WAYS; k++) {
      unpack(next.ratio.part[k], lanes[v][k], first + count);
      unpack(next.innovation.part[k], lanes[v][k], second + count);
      count += count_of<T>(lanes[v][k]);
    }
    p[v].factor = finish_step(c, state.variance + v * LANES<R>, next);
  }
}
#endif
