// Continuous barriers in the reverse sweep. The derivative of a bridge's survival is a spike as
// narrow as one step, which is far too noisy. So each step draws the extreme of its bridge, a path's
// gap is its least distance from the barrier, and the barrier is a jump where that passes 0, as any
// other is. The NumPy twin is in gpu_lsv/backends/numpy/adjoint.py.

constexpr int DRAWS = 1 << 16;

// The least distance within a step is (before + after - spread) / 2.
template <class R> struct Extreme { R before, after, twice_area, spread; };

template <class R, class T>
LSV_INLINE Extreme<R> extreme_of(const Sweep<T> &s, const Leg<T> &c, int first_draw, int step, i64 i) {
  const int end = (step + 1) * s.rows_per_time;
  const i64 path = s.first + i;
  const R draw = load<R>(s.draws + (first_draw + path / TILE * (TILE + 1)) % DRAWS + path % TILE);
  const R before = c.side * (taped<R>(s, end + s.bridge_start_row, i) - c.before);
  const R after = c.side * (taped<R>(s, end + s.x_row, i) - c.after);
  const R twice_area = T(2) * draw * taped<R>(s, end + s.variance_row, i) + T(1e-20);
  return {before, after, twice_area, root((after - before) * (after - before) + twice_area)};
}

// One step forward.
template <class R, class T> LSV_STAGE void find_gaps(const Sweep<T> &s, int step, i64 i) {
  for (int leg = 0; leg < s.leg_count; leg++) {
    const Leg<T> c = ((const Leg<T> *)s.legs)[(i64)step * s.leg_count + leg];
    const LegRows rows = s.leg_rows[(i64)step * s.leg_count + leg];
    if (c.side) LSV_EACH_VECTOR(v) {
      const i64 at = i + v * LANES<R>;
      T *kept = s.adjoint + (3 + 2 * leg) * s.stride + at;
      const Extreme<R> e = extreme_of<R>(s, c, rows.first_draw, step, at);
      const R own = T(0.5) * (e.before + e.after - e.spread), gap = lesser(own, load<R>(kept));
      const R closest = where(gap != own, load<R>(kept + s.stride), all<R>(T(step)));
      store(kept, gap);
      store(kept + s.stride, closest);
      if (rows.gap == NONE) continue;
      store(s.tape + rows.gap * s.stride + at, gap);
      store(s.tape + rows.closest_step * s.stride + at, closest);
    }
  }
}

// What the legs add to the derivatives by a step's end, by its start and by ln L.
template <class R> struct Touched { R by_end, by_start, by_level, per_stock; };

// A gap's adjoint waits for its closest step. One that still waits where an earlier gap was read
// has the same step as that.
template <class R, class T>
LSV_STAGE void sweep_barriers(const Sweep<T> &s, int step, i64 i, Touched<R> *touched) {
  LSV_EACH_VECTOR(v) touched[v] = Touched<R>{};
  for (int leg = 0; leg < s.leg_count; leg++) {
    const Leg<T> c = ((const Leg<T> *)s.legs)[(i64)step * s.leg_count + leg];
    const LegRows rows = s.leg_rows[(i64)step * s.leg_count + leg];
    if (c.side) LSV_EACH_VECTOR(v) {
      const i64 at = i + v * LANES<R>;
      T *kept = s.adjoint + (3 + 2 * leg) * s.stride + at;
      if (rows.gap != NONE) {
        store(kept, load<R>(kept) + taped<R>(s, rows.seed, at));
        store(kept + s.stride, taped<R>(s, rows.closest_step, at));
      }
      const R waiting = load<R>(kept);
      const R due = where(load<R>(kept + s.stride) != all<R>(T(step)), R{}, waiting);
      if (!in_any_lane(due != R{})) continue;
      store(kept, waiting - due);
      const Extreme<R> e = extreme_of<R>(s, c, rows.first_draw, step, at);
      const R half = T(0.5) * due, per_spread = half * inverse(e.spread);
      touched[v].by_end += c.side * (half - per_spread * (e.after - e.before));
      touched[v].by_start += c.side * (half + per_spread * (e.after - e.before));
      touched[v].by_level -= per_spread * e.twice_area;
      touched[v].per_stock += c.side * c.per_stock * due;
    }
  }
}
