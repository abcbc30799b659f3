// What the shared source needs of a CPU's tile: its vectors, and one thread's bins.

template <class R> constexpr int VECTORS = TILE / LANES<R>;
// Those of its first half, which lead under antithetic noise.
template <class R> constexpr int LEADERS = VECTORS<R> / 2;
// As many words as Reals<T> has reals.
template <class T> using WordsFor = Wide<typename VectorOf<u32, LSV_BYTES * 4 / sizeof(T)>::type>;

template <class T> LSV_INLINE Reals<T> lane_numbers() {
  T lanes[LANES<Reals<T>>];
  for (int k = 0; k < LANES<Reals<T>>; k++) lanes[k] = k;
  return load<Reals<T>>(lanes);
}

// 1 in the first `count` lanes, and 0 in the rest.
template <class T> LSV_INLINE Reals<T> live_lanes(i64 count) {
  const Reals<T> one = all<Reals<T>>(T(1));
  return count >= LANES<Reals<T>> ? one : where(lane_numbers<T>() < T(count), one, Reals<T>{});
}

// 2^-x for x >= 0.
template <class V> LSV_INLINE V halved(V x) { return exponential(x * Element<V>(-0.6931471805599453)); }

#if LSV_BYTES == 64
// Two instructions split off the whole part, and a polynomial gives the rest to 2e-7.
LSV_INLINE Floats halved(Floats x) {
  x = lesser(x, all<Floats>(100.0f));  // a subnormal result would be slow
  const Floats f = _mm512_reduce_ps(-x, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
  const Floats rest = 0.0558263181f + f * (0.00898934009f + f * 0.00187757667f);
  return _mm512_scalef_ps(1.0f + f * (0.693153073f + f * (0.240153617f + f * rest)), -x);
}
#else
// The nearest whole number goes into the exponent, and a polynomial gives the rest to 1e-7.
LSV_INLINE Floats halved(Floats x) {
  x = lesser(x, all<Floats>(40.0f));  // so that no product with a survival is subnormal
  const Floats shifted = ROUNDER<Floats> - x, f = (ROUNDER<Floats> - shifted) - x, square = f * f;
  const Floats rest = (0.240222421f + 0.0555073374f * f) + square * (0.00967151266f + 0.00132647272f * f);
  return (Floats)((Words)((1.0f + 0.693146978f * f) + square * rest) + ((Words)shifted << MANTISSA<Floats>));
}
#endif
template <class V> LSV_INLINE auto halved(Wide<V> x) LSV_EACH_PART(halved(x.part[k]))

// values[k] = function(values[k]), a vector at a time.
template <class F> LSV_INLINE void transform_all(double *values, int count, F function) {
  int k = 0;
  for (; k + LANES<Doubles> <= count; k += LANES<Doubles>)
    store(values + k, function(load_vector<Doubles>(values + k)));
  for (; k < count; k++) values[k] = function(values[k]);
}

// Where the leaders begin in their tile, and then the tile's other normals from theirs.
template <class R> LSV_INLINE int first_leader(i64) { return 0; }

template <class R> LSV_INLINE void mirror(R *normal, i64) {
  for (int v = 0; v < LEADERS<R>; v++) normal[LEADERS<R> + v] = -normal[v];
}

LSV_INLINE void merge(i64 *total, const i64 *part, i64 size) {
  for (i64 k = 0; k < size; k++)
    if (part[k]) __atomic_fetch_add(total + k, part[k], __ATOMIC_RELAXED);
}

// Sums of one thread, which join the shared ones when it turns to others or ends.
class Bins {
 public:
  ~Bins() { aim(nullptr, 0); }

  void aim(i64 *shared, int size) {
    if (shared == target) return;
    unpack();
    merge(target, sums.data(), sums.size());
    target = shared;
    sums.assign(shared ? size : 0, 0);
  }

  // Adds N sums to the cell of each of the first `live` particles of a tile.
  template <int N, class R> LSV_METHOD void add(const R *cell, R (*units)[VECTORS<R>], i64 live) {
    alignas(LSV_BYTES) int cells[TILE], rounded[N][TILE];
    for (int v = 0; v < VECTORS<R>; v++) {
      store(cells + v * LANES<R>, truncated(cell[v]));
      for (int k = 0; k < N; k++) store(rounded[k] + v * LANES<R>, nearest_integer(units[k][v]));
    }
    i64 *sum = sums.data();
    const int count = (int)std::min<i64>(live, TILE);
    if constexpr (N == 4) {  // side by side, a particle's four are one vector
      alignas(LSV_BYTES) int entry[4 * TILE];
      for (int i = 0; i < TILE; i++)
        for (int k = 0; k < 4; k++) entry[4 * i + k] = rounded[k][i];
      typedef VectorOf<i64, 32>::type Sums;
#pragma GCC unroll 4
      for (int i = 0; i < count; i++) {
        const auto own = load_vector<VectorOf<int, 16>::type>(entry + 4 * i);
        store(sum + 4 * cells[i], load_vector<Sums>(sum + 4 * cells[i]) + convert<Sums>(own));
      }
    } else {
#pragma GCC unroll 4
      for (int i = 0; i < count; i++)
        for (int k = 0; k < N; k++) sum[N * cells[i] + k] += rounded[k][i];
    }
  }

  // Adds 1 and a weight, at the cost of a single addition: for a few tiles, the count of a cell
  // fits in the bits of one integer that its weights, each below 2^31, cannot reach.
  template <class R> LSV_METHOD void add_counted(const R *cell, const R *units, i64 live) {
    alignas(LSV_BYTES) int cells[TILE], rounded[TILE];
    alignas(LSV_BYTES) i64 entry[TILE];
    for (int v = 0; v < VECTORS<R>; v++) {
      store(cells + v * LANES<R>, truncated(cell[v]));
      store(rounded + v * LANES<R>, nearest_integer(units[v]));
    }
    for (int i = 0; i < TILE; i++) entry[i] = ONE + rounded[i];
    if (packed.empty()) packed.resize(sums.size() / 2);
    i64 *sum = packed.data();
    const int count = (int)std::min<i64>(live, TILE);
#pragma GCC unroll 8
    for (int i = 0; i < count; i++) sum[cells[i]] += entry[i];
    if (++tiles % (MOST / TILE) == 0) unpack();
  }

 private:
  void unpack() {
    for (size_t k = 0; k < packed.size(); k++) {
      const i64 particles = (packed[k] + ONE / 2) / ONE;
      sums[2 * k] += particles;
      sums[2 * k + 1] += packed[k] - particles * ONE;
    }
    packed.clear();
  }

  static constexpr i64 MOST = 1 << 14, ONE = MOST << 33;
  std::vector<i64> packed, sums;
  i64 *target = nullptr, tiles = 0;
};
