// What a run records after each step, beside barriers.h. Sums are integers, so that neither the
// threads nor the ranks can change a bit. The NumPy twin is gpu_lsv/backends/numpy/collectors.py.

template <class T> struct Binning {
  T center;                 // of the variance bins, at the end of the step
  T inverse_width;
  T weight_scale;           // fixed-point units for each unit of xi^2, or of a gain
  T discount_scale;         // and for each unit of a discount factor,
  T rate_scale;             // and of a discounted rate
  T most_units;             // that one particle may add
};

// A discounted spot over its forward keeps six digits, and may reach 1024.
constexpr int STRIKE_BIN_SCALE = 1 << 20;
constexpr int STRIKE_BIN_MOST_UNITS = 1 << 30;

template <class R, class T> LSV_INLINE R capped(R units, T most, R live, R *events) {
  if (!any_above(magnitude(units), most)) return units;
  R kept = clamp(units, -most, most);
  events[CAPPED] += where(kept != units, live, R{});
  return kept;
}

// Where the variance bins or the gain bins of a step are, for a slice that starts at particle i.
template <class T> LSV_INLINE i64 replicate_of(const Step<T> &s, i64 i) {
  return (s.first + i) / s.replicate_size - s.first / s.replicate_size;
}

template <class T> LSV_INLINE i64 *bins_of(const Step<T> &s, int step, i64 i) {
  if (!s.gain_bins) return s.variance_bins;
  return s.gain_bins + (replicate_of(s, i) * s.grid_steps + step) * s.bin_cells;
}

template <class T> LSV_INLINE int strikes_at(const Step<T> &s, int step) {
  return s.strike_bins ? s.first_strike[step + 1] - s.first_strike[step] : 0;
}

template <class T> LSV_INLINE i64 *strike_bins_of(const Step<T> &s, int step, i64 i) {
  if (!strikes_at(s, step)) return nullptr;
  return s.strike_bins + 3 * (replicate_of(s, i) * s.first_strike[s.grid_steps] +
                              s.first_strike[step]);
}

// The end of the particles from i on that belong to one slice and one replicate.
template <class T> LSV_INLINE i64 end_of_part(const Step<T> &s, i64 i, i64 end_of_slice) {
  const i64 end = ((s.first + i) / s.replicate_size + 1) * s.replicate_size - s.first;
  return end < end_of_slice ? end : end_of_slice;
}

// Each cell sums 1 and xi^2. Under stochastic rates it sums D, D xi^2, D (r_d - f_d) and
// D e^x (r_f - f_f), with D the relative discount factor.
template <bool JOINT, class R, class T>
LSV_STAGE void bin_variance(const Step<T> &s, int step, i64 i, const Particle<R> *p, R *events,
                             Bins &bins) {
  const Binning<T> c = ((const Binning<T> *)s.binning)[step];
  R cell[VECTORS<R>], units[4][VECTORS<R>];
  const bool discounted = JOINT && s.rate_count;
  LSV_EACH_VECTOR(v) {
    const i64 at = i + v * LANES<R>;
    const R x = load<R>(row_of(s, X_ROW, at)), z = (x - c.center) * c.inverse_width;
    cell[v] = cell_of<T>(clamp(z, T(-REACH), T(REACH)), s.bin_cells);
    R weight = load<R>(row_of(s, VARIANCE_ROW, at)) * c.weight_scale;
    if (discounted) {
      const R discount = relative_discount<R>(s, at), per_rate = discount * c.rate_scale;
      R foreign = R{};
      if (s.rate_count > 1) foreign = per_rate * exponential(x) * rate_excess<R>(s, step, 1, at);
      weight *= discount;
      units[0][v] = capped(discount * c.discount_scale, c.most_units, p[v].live, events);
      units[2][v] = capped(per_rate * rate_excess<R>(s, step, 0, at), c.most_units, p[v].live, events);
      units[3][v] = capped(foreign, c.most_units, p[v].live, events);
    }
    units[1][v] = capped(weight, c.most_units, p[v].live, events);
  }
  if (discounted) bins.add<4>(cell, units, s.count - i);
  else bins.add_counted(cell, units[1], s.count - i);
}

template <class R, class T>
LSV_STAGE void bin_gains(const Step<T> &s, int step, i64 i, const Particle<R> *p, R *events,
                          Bins &bins) {
  const Binning<T> c = ((const Binning<T> *)s.binning)[step];
  R cell[VECTORS<R>], units[1][VECTORS<R>];
  LSV_EACH_VECTOR(v) {
    cell[v] = p[v].cell;
    units[0][v] = capped(p[v].gain * c.weight_scale, c.most_units, p[v].live, events);
  }
  bins.add<1>(cell, units, s.count - i);
}

// Between each two strikes that expire now: the number of paths, and the sums of D and of D e^x.
template <bool JOINT, class R, class T>
LSV_STAGE void bin_by_strike(const Step<T> &s, int step, i64 i, const Particle<R> *p, R *events,
                              Bins &bins) {
  const T *strike = s.strikes + s.first_strike[step];
  const int finite_strikes = strikes_at(s, step) - 1;
  R below[VECTORS<R>], units[3][VECTORS<R>];
  LSV_EACH_VECTOR(v) {
    const i64 at = i + v * LANES<R>;
    const R x = load<R>(row_of(s, X_ROW, at)), one = all<R>(T(1));
    R passed = R{}, discount = all<R>(T(STRIKE_BIN_SCALE));
    for (int k = 0; k < finite_strikes; k++) passed = where(x > strike[k], passed + one, passed);
    if (JOINT && s.rate_count) discount *= relative_discount<R>(s, at);
    below[v] = passed;
    units[0][v] = one;
    units[1][v] = capped(discount, T(STRIKE_BIN_MOST_UNITS), p[v].live, events);
    units[2][v] = capped(discount * exponential(x), T(STRIKE_BIN_MOST_UNITS), p[v].live, events);
  }
  bins.add<3>(below, units, s.count - i);
}

template <class R, class T> LSV_STAGE void keep_fixings(const Step<T> &s, int step, i64 i) {
  for (int k = s.first_fixing[step]; k < s.first_fixing[step + 1]; k++) {
    const T *source = row_of(s, s.fixings[k].source, i);
    T *destination = s.fixed + s.fixings[k].destination * s.stride + i;
    LSV_EACH_VECTOR(v) store(destination + v * LANES<R>, load<R>(source + v * LANES<R>));
  }
}
