// Hull-White short rates: r = f + y + convexity, with dy = -a y dt + s dW and f the initial
// forward rate. y and its integral are drawn jointly and exactly. The NumPy twin is in
// gpu_lsv/dynamics/hull_white.py.

// A "load" multiplies the normal of W's increment, and an "own load" an independent one.
template <class T> struct ShortRate {
  T decay;
  T load;
  T own_load;
  T duration;               // the integral of y over the step, for each unit of y at its start
  T integral_load;
  T integral_own_load;
  T integral_convexity;
  T convexity;              // at the end of the step
  T quanto;                 // a foreign rate's correlation with the spot, and 0 for a domestic one
};

template <class T> LSV_INLINE ShortRate<T> short_rate(const Step<T> &s, int step, int which) {
  return *(const ShortRate<T> *)(coefficients_of(s, step) + s.rates[which].coefficients);
}

// Moves the rates, and leaves the integral of (r_d - f_d) - (r_f - f_f) in the particles.
template <class R, class T>
LSV_STAGE void move_rates(const Step<T> &s, int step, i64 i, R (*normal)[VECTORS<R>],
                          Particle<R> *p) {
  LSV_EACH_VECTOR(v) p[v].carry = p[v].foreseen_carry = R{};
  for (int which = 0; which < s.rate_count; which++) {
    const Rate rate = s.rates[which];
    const ShortRate<T> c = short_rate(s, step, which);
    const T sign = which ? -1 : 1;
    LSV_EACH_VECTOR(v) {
      R z = normal[rate.channel][v], own = normal[rate.channel + 1][v];
      // In the domestic measure a foreign rate's driver drifts by -rho L xi dt.
      if (c.quanto) z -= c.quanto * p[v].leverage * root(p[v].factor.integrated);
      T *level = row_of(s, rate.row, i + v * LANES<R>);
      T *integral = row_of(s, rate.integral_row, i + v * LANES<R>);
      R y = load<R>(level), foreseen = c.duration * y + c.integral_convexity;
      R accrued = foreseen + c.integral_load * z + c.integral_own_load * own;
      store(level, c.decay * y + c.load * z + c.own_load * own);
      store(integral, load<R>(integral) + accrued);
      p[v].carry += sign * accrued;
      p[v].foreseen_carry += sign * foreseen;
    }
  }
}

// A path's discount factor over that of the initial curve.
template <class R, class T> LSV_INLINE R relative_discount(const Step<T> &s, i64 i) {
  return exponential(-load<R>(row_of(s, s.rates[0].integral_row, i)));
}

// r - f at the end of a step.
template <class R, class T>
LSV_INLINE R rate_excess(const Step<T> &s, int step, int which, i64 i) {
  return load<R>(row_of(s, s.rates[which].row, i)) + short_rate(s, step, which).convexity;
}
