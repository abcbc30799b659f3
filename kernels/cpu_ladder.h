// A CPU's way with many barriers on one side of one asset. At any time a path is near only a few
// that it has not crossed, but some lane of a vector of paths is near each of them. So the paths are
// taken one by one, with the barriers along the vector. The result is the same to the bit.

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

template <class R, class T>
LSV_STAGE void watch_ladder(const Step<T> &s, int step, i64 i, int first, int length,
                            const Level<T> *level) {
  typedef typename VectorOf<T>::type V;
  // With the side on every position, the barriers lie below the path. A vector ends at any of them.
  const T side = s.barriers[first].side;
  T padded[2][LANES<V> + LONGEST_LADDER] = {}, *from = padded[0] + LANES<V>, *to = padded[1] + LANES<V>;
  T *rows[LONGEST_LADDER];
  int open = 0;
  for (int b = first; b < first + length; b++) {
    if (step < s.barriers[b].first_step || step >= s.barriers[b].end_step) continue;
    from[open] = side * level[b].before;
    to[open] = side * level[b].after;
    rows[open++] = row_of(s, s.barriers[b].row, i);
  }
  if (!open) return;

  alignas(LSV_BYTES) T before[TILE], after[TILE], steepness[TILE];
  alignas(LSV_BYTES) int in_reach[TILE];
  LSV_EACH_VECTOR(v) {
    const int at = v * LANES<R>;
    const Chord<R> x = chord_of<R>(s, 0, i + at);
    const R steep = steepness_of<T>(x.variance), start = side * x.before, end = side * x.after;
    const R reach = lesser(start, end) - root((NEGLIGIBLE<T> + T(1)) * inverse(steep));
    R count = R{};
    for (int b = 0; b < open; b++)
      count = where(reach < std::max(from[b], to[b]), count + T(1), count);
    store(before + at, start);
    store(after + at, end);
    store(steepness + at, steep);
    store(in_reach + at, truncated(count));
  }

  // A path that has crossed a barrier has crossed all the nearer ones.
  int near[TILE], paths = 0;
  for (int k = 0; k < TILE; k++) {
    near[paths] = k;
    paths += (in_reach[k] > 0) & (rows[std::max(in_reach[k], 1) - 1][k] != 0);
  }
  for (int n = 0; n < paths; n++) {
    const int k = near[n];
    for (int b = in_reach[k]; b > 0 && rows[b - 1][k] != 0;) {
      const V start = before[k] - load_vector<V>(from + b - LANES<V>);
      const V end = after[k] - load_vector<V>(to + b - LANES<V>);
      T touch[LANES<V>];
      store(touch, touches(start, end, all<V>(steepness[k])));
      for (int lane = LANES<V> - 1; lane >= 0 && b > 0 && rows[b - 1][k] != 0; lane--) {
        T &survival = rows[--b][k];
        survival -= survival * touch[lane];
      }
    }
  }
}
