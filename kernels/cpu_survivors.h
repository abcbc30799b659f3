// The paths of a slice that some trade still needs, packed into tiles of their own between two dates
// of a program. Each keeps the noise of its own number, so it moves to the bit as it would in place.

template <class T> class Survivors {
  typedef Reals<T> R;

 public:
  // Takes the paths from `begin` to `end` from `step` on, if packing them pays. Returns the step
  // that they have reached, whose program has run. No other collector is in use.
  int advance(const Step<T> &s, int step, i64 begin, i64 end, i64 *totals) {
    // Copying the rows there and back costs about one step.
    constexpr int FEWEST_STEPS = 3;
    int stop = step + 1;
    while (stop < s.end_step && !has_instructions(s, stop - 1)) stop++;
    if (stop - step < FEWEST_STEPS) return step;
    places.clear();
    for (i64 i = begin; i < end; i++)
      if (*row_of(s, s.alive_row, i) != 0) places.push_back((int)(i - begin));
    const int count = places.size(), tiles = (count + TILE - 1) / TILE;
    if (tiles >= (end - begin + TILE - 1) / TILE) return step;

    Step<T> own = s;
    own.count = count;
    own.stride = (tiles | 1) * TILE;
    rows.resize(s.state_rows * own.stride / LANES<R>);
    own.state = (T *)rows.data();
    if (count) places.resize(tiles * TILE, places.back());  // the padding repeats a path
    each_moved_row(s, own, begin, [&](T *whole, T *part) {
      for (int k = 0; k < tiles * TILE; k++) part[k] = whole[places[k]];
    });
    for (; count && step < stop; step++) {
      R events[EVENTS] = {};
      take_step_of_packed(s, own, step, begin, end, events);
      add_events(events, totals);
    }
    each_moved_row(s, own, begin, [&](T *whole, T *part) {
      for (int k = 0; k < count; k++) whole[places[k]] = part[k];
    });
    for (i64 i = begin; i < end; i += TILE) run_program<R>(s, stop - 1, i);
    return stop;
  }

 private:
  // The bridge stays in place, with the noise.
  template <class Copy> void each_moved_row(const Step<T> &s, const Step<T> &own, i64 begin, Copy copy) {
    for (int row = 0; row < s.state_rows; row++)
      if (row < s.bridge_row || row >= s.bridge_row + (s.bridged_count + 1) / 2)
        copy(row_of(s, row, begin), row_of(own, row, 0));
  }

  void take_step_of_packed(const Step<T> &s, const Step<T> &own, int step, i64 begin, i64 end, R *events) {
    R drawn[MOST_CHANNELS][VECTORS<R>], normal[MOST_CHANNELS][VECTORS<R>];
    Particle<R> p[VECTORS<R>];
    int next = 0;
    for (int tile = 0; begin + tile < end; tile += TILE) {
      const int last = std::lower_bound(&places[next], &places[own.count], tile + TILE) - &places[0];
      if (next == last) continue;
      draw_step<true, R>(s, step, begin + tile, true, drawn);
      while (next < last) {
        const int first = next / TILE * TILE, filled = std::min(last, first + TILE);
        for (int c = 0; c < s.channels; c++)
          if (!is_idle(s, c)) pick((T *)normal[c], (const T *)drawn[c], next - first, &places[next], filled - next);
        next = filled;
        if (next < first + TILE && next < own.count) break;
        for (int c = 0; c < s.channels; c++) std::fill((T *)normal[c] + next - first, (T *)normal[c] + TILE, T(0));
        move_particles<true>(own, step, first, normal, p, events);
        if (s.barrier_count) watch_barriers<true, R>(own, step, first);
      }
      if (next == own.count) return;
    }
  }

  // to[at + k] = the tile's value at places[k].
  static void pick(T *to, const T *tile, int at, const int *places, int count) {
    int k = 0;
#if LSV_BYTES == 64
    if constexpr (sizeof(T) == 4)
      for (; k < count; k += 16) {
        const __mmask16 wanted = count - k < 16 ? (1u << (count - k)) - 1 : 0xFFFF;
        const __m512i place = _mm512_maskz_loadu_epi32(wanted, places + k) & _mm512_set1_epi32(TILE - 1);
        _mm512_mask_storeu_ps(to + at + k, wanted, _mm512_i32gather_ps(place, tile, sizeof(T)));
      }
#endif
    for (; k < count; k++) to[at + k] = tile[places[k] & (TILE - 1)];
  }

  std::vector<int> places;  // of each survivor, from the slice's first path
  std::vector<R> rows;
};
