// Heston's step over a tile. Only the particles with a variance near zero take the exponential law,
// which is dear, but hardly a vector is without one. So AVX-512 packs them into vectors of their own.

#if LSV_BYTES == 64
LSV_INLINE u32 lanes_above(Floats x, float limit) { return _mm512_cmp_ps_mask(x, all<Floats>(limit), _CMP_GT_OQ); }
LSV_INLINE u32 lanes_above(Doubles x, double limit) { return _mm512_cmp_pd_mask(x, all<Doubles>(limit), _CMP_GT_OQ); }
LSV_INLINE Floats packed(u32 lanes, Floats x) { return _mm512_mask_compress_ps(x, lanes, x); }
LSV_INLINE Doubles packed(u32 lanes, Doubles x) { return _mm512_mask_compress_pd(x, lanes, x); }
LSV_INLINE void unpack(Floats &x, u32 lanes, const float *from) { x = _mm512_mask_expandloadu_ps(x, lanes, from); }
LSV_INLINE void unpack(Doubles &x, u32 lanes, const double *from) { x = _mm512_mask_expandloadu_pd(x, lanes, from); }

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
      count += __builtin_popcount(wide);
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
      count += __builtin_popcount(lanes[v][k]);
    }
    p[v].factor = finish_step(c, state.variance + v * LANES<R>, next);
  }
}
#endif
