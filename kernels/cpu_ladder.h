// A CPU's way with many barriers on one side of one asset. At any time a path is near only a few
// that it has not crossed, but some lane of a vector of paths is near each of them. So each path goes
// through its own, from the farthest within reach inwards. The result is the same to the bit.

// With fewer barriers the plain loop is quicker.
constexpr int SHORTEST_LADDER = 16, LONGEST_LADDER = 256;

// How many barriers from `first` on opened together on one side, each farther out than the last.
template <class T> LSV_INLINE int ladder_length(const Step<T> &s, int first, const Level<T> *level) {
  const Barrier &head = s.barriers[first];
  int b = first + 1;
  while (b < s.barrier_count && b - first < LONGEST_LADDER && s.barriers[b].side == head.side &&
         s.barriers[b].first_step == head.first_step &&
         head.side * level[b].before <= head.side * level[b - 1].before &&
         head.side * level[b].after <= head.side * level[b - 1].after)
    b++;
  return b - first;
}

// Moves the entries whose `left` is above 0 to the front of three lists, and returns their number.
template <class T> LSV_INLINE int keep_positive(int count, T *left, int *path, int *barrier) {
  int kept = 0, n = 0;
#if LSV_BYTES == 64
  if constexpr (sizeof(T) == 4)
    for (; n < count; n += 16) {
      const __m512 values = _mm512_load_ps(left + n);
      const __mmask16 keep = _mm512_cmp_ps_mask(values, __m512{}, _CMP_GT_OQ) &
                             ((1 << std::min(count - n, 16)) - 1);
      _mm512_storeu_ps(left + kept, _mm512_maskz_compress_ps(keep, values));
      for (int *list : {path, barrier})
        _mm512_storeu_si512(list + kept, _mm512_maskz_compress_epi32(keep, _mm512_load_si512(list + n)));
      kept += __builtin_popcount(keep);
    }
#endif
  for (; n < count; n++) {
    const T value = left[n];
    left[kept] = value, path[kept] = path[n], barrier[kept] = barrier[n];
    kept += value > 0;
  }
  return kept;
}

template <class R, class T>
LSV_STAGE void watch_ladder(const Step<T> &s, int step, i64 i, int first, int length,
                            const Level<T> *level) {
  // With the side on every position, the barriers lie below the path. They count from 1, and
  // barrier 0 has been crossed by all.
  static const T CROSSED[TILE] = {};
  const T side = s.barriers[first].side;
  T from[1 + LONGEST_LADDER], to[1 + LONGEST_LADDER], highest[1 + LONGEST_LADDER];
  T *survival[1 + LONGEST_LADDER] = {const_cast<T *>(CROSSED)};
  int open = 0;
  for (int b = first; b < first + length; b++) {
    if (step < s.barriers[b].first_step || step >= s.barriers[b].end_step) continue;
    survival[++open] = row_of(s, s.barriers[b].row, i);
    from[open] = side * level[b].before;
    to[open] = side * level[b].after;
    highest[open] = std::max(from[open], to[open]);
  }

  alignas(LSV_BYTES) T before[TILE], after[TILE], steepness[TILE], touch[TILE] = {}, left[TILE];
  alignas(LSV_BYTES) int barrier[TILE], path[TILE];
  LSV_EACH_VECTOR(v) {
    const int at = v * LANES<R>;
    const Chord<R> x = chord_of<R>(s, 0, i + at);
    const R steep = steepness_of<T>(x.variance), start = side * x.before, end = side * x.after;
    // The distance d from the nearer end at which d (d + the step's move) is negligible.
    const R half_move = T(0.5) * magnitude(end - start);
    const R distance = root(half_move * half_move + (NEGLIGIBLE<T> + T(1)) * inverse(steep)) - half_move;
    const R reach = lesser(start, end) - distance;
    R count = R{};
    for (int b = 1; b <= open; b++) count = where(reach < highest[b], count + T(1), count);
    store(before + at, start);
    store(after + at, end);
    store(steepness + at, steep);
    store(barrier + at, truncated(count));
  }

  // A path that has crossed a barrier has crossed all the nearer ones, and leaves the list. No
  // branch depends on a path, since each wrong guess would cost as much as several barriers.
  for (int k = 0; k < TILE; k++) path[k] = k;
  for (int paths = TILE;;) {
    for (int n = 0; n < paths; n++) left[n] = survival[barrier[n]][path[n]];
    paths = keep_positive(paths, left, path, barrier);
    if (!paths) return;
    for (int n = 0; n < paths; n++) {
      const int k = path[n], b = barrier[n];
      touch[n] = std::max(before[k] - from[b], T(0)) * std::max(after[k] - to[b], T(0)) * steepness[k];
    }
    for (int n = 0; n < paths; n += LANES<R>) {
      const R was = load<R>(left + n);
      store(left + n, was - was * halved(load<R>(touch + n)));
    }
    for (int n = 0; n < paths; n++) survival[barrier[n]--][path[n]] = left[n];
  }
}
