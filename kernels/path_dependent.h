// Guyon and Lekeufack's path-dependent volatility, which the spot's own returns drive. Its NumPy
// twin is gpu_lsv/dynamics/path_dependent.py.
//
//     xi = beta0 + beta1 trend + beta2 sqrt(activity) + beta12 max(trend, 0)^2
//
// The trend mixes two moving averages of the returns, and the activity two of their squares. The
// returns depend on the leverage, so a step has two stages: one before the spot moves, one after.

template <class T> struct PathDependent {
  T h;
  T held;                   // 1 if the spot sees xi at its value from the start of the step
  T beta0;                  // these four and the two bounds are in the unit of the state
  T beta1;
  T beta2;
  T beta12;
  T least;
  T most;
  T trend_load;             // the trend's move for a unit of the spot's vol and of its normal
  T activity_load;          // the activity's gain for a unit of the spot's variance
};

// One of the four moving averages: the trend's two, then the activity's.
template <class T> struct MovingAverage {
  T weight;
  T decay;                  // what is left of it after the step
  T load;                   // of the step's return, or of its realised variance
};

// What the stage before the spot's move leaves for the one after it.
template <class R> struct Pending {
  R x;
  R swing;                  // the move of ln xi for one deviation of the driver
};

// With xi held through the step. See refine_increments for the rest.
constexpr int PATH_DEPENDENT = 4;
LSV_FACTOR(4, PathDependent) {
  const R integrated = load<R>(state.variance) * c.h;
  return {integrated, integrated, root(integrated) * normal};
}

// `level` is beta0 + beta2 sqrt(activity).
template <class R, class T> LSV_INLINE R vol_at(const PathDependent<T> &c, R trend, R level) {
  const R rise = greater(trend, R{});
  return clamp(level + c.beta1 * trend + c.beta12 * rise * rise, c.least, c.most);
}

// The increments to weak order two, now that the leverage is known.
template <class R, class T>
LSV_STAGE void refine_increments(const Step<T> &s, const Asset &asset, int step, i64 i,
                                 const R *normal, Particle<R> *p, Pending<R> *pending) {
  constexpr T MOST_SWING = 0.9;  // up to which the integral of xi^2 is positive for every normal
  constexpr T MOST_GROWTH = 1.0; // keeps the trapezoid's equation far from its pole at 2
  constexpr T NODE = 1.7320508075688772;  // of Gauss and Hermite's rule with three points
  const auto *row = (const PathDependent<T> *)(coefficients_of(s, step) + asset.factor_coefficients);
  const PathDependent<T> c = *row;
  const MovingAverage<T> *average = (const MovingAverage<T> *)(row + 1);
  LSV_EACH_VECTOR(v) {
    const T *x = row_of(s, asset.row, i + v * LANES<R>);
    pending[v] = {load<R>(x), R{}};
    if (c.held) continue;
    const auto faded = [&](int k) {
      return average[k].weight * average[k].decay * load<R>(x + (2 + k) * s.stride);
    };
    const R variance = load<R>(x + s.stride), per_xi = inverse_root(variance);
    const R spot_vol = p[v].leverage * variance * per_xi, trend = faded(0) + faded(1);
    const R level = c.beta0 + c.beta2 * root(faded(2) + faded(3) + c.activity_load * spot_vol * spot_vol);
    const auto vol_after = [&](R fall) { return vol_at(c, trend - fall, level); };

    // One deviation of the driver, which is minus the spot's, moves ln xi by `swing`.
    const R deviation = c.trend_load * spot_vol;
    const R swing = clamp((vol_after(deviation) - vol_after(-deviation)) * T(0.5) * per_xi,
                          -MOST_SWING, MOST_SWING);
    const R squared = swing * swing, unit = deviation * inverse_root(T(1) + T(0.5) * squared);
    pending[v].swing = swing;

    // The mean of the integral is the trapezoid of xi^2 now and its mean at the end, which is what
    // the calibration takes it to be. That mean grows with the integral itself, at the rate `growth`.
    const R still = vol_after(R{}), middle = vol_after(T(-0.5) * swing * unit);
    const R up = vol_after((swing + NODE) * unit), down = vol_after((swing - NODE) * unit);
    const R at_end = T(2.0 / 3) * middle * middle + T(1.0 / 6) * (up * up + down * down);
    const R growth = lesser((at_end - still * still) * per_xi * per_xi, all<R>(MOST_GROWTH));
    const R expected = c.h * (variance + still * still) * inverse(T(2) - growth);

    // The integrals are those of a lognormal xi, as Hermite series: so their means are exact.
    const R z = normal[v], second = z * z - T(1), third = z * (second - T(2));
    const R series_variance = T(1) + squared * (T(0.5) + T(1.0 / 6) * squared);
    p[v].factor = {expected, expected * (T(1) + swing * z + T(2.0 / 3) * squared * second),
                   expected * inverse_root(expected * series_variance) *
                       (z + T(0.5) * swing * second + T(1.0 / 6) * squared * third)};
  }
}

// The step's return, net of the carry, and its realised variance go into the moving averages.
template <bool JOINT, class R, class T>
LSV_STAGE void feed_returns(const Step<T> &s, const Asset &asset, int step, i64 i,
                            const Particle<R> *p, const Pending<R> *pending) {
  const auto *row = (const PathDependent<T> *)(coefficients_of(s, step) + asset.factor_coefficients);
  const PathDependent<T> c = *row;
  const MovingAverage<T> *average = (const MovingAverage<T> *)(row + 1);
  const Spot<T> spot = *(const Spot<T> *)(coefficients_of(s, step) + asset.spot_coefficients);
  LSV_EACH_VECTOR(v) {
    T *x = row_of(s, asset.row, i + v * LANES<R>);
    R move = load<R>(x) - pending[v].x;
    if (JOINT && s.rate_count) move -= p[v].carry;
    // L midway through the step. As in the spot's step, it may change by no more than a half.
    const R half = T(0.5) * p[v].leverage, change = p[v].slope * move;
    R midway = p[v].leverage + lesser(greater(T(0.5) * change, -half), half);
    if (s.psi) midway *= inverse_root(load<R>(s.psi + i + v * LANES<R>));
    const R realised = midway * midway * p[v].factor.integrated;
    const R gain = move + T(0.5) * spot.drift * realised;
    const auto moved = [&](int k, R inflow) {
      const R next = average[k].decay * load<R>(x + (2 + k) * s.stride) + average[k].load * inflow;
      store(x + (2 + k) * s.stride, next);
      return average[k].weight * next;
    };
    const R trend = moved(0, gain) + moved(1, gain), activity = moved(2, realised) + moved(3, realised);
    const R xi = vol_at(c, trend, c.beta0 + c.beta2 * root(activity));
    store(x + s.stride, xi * xi);
    // The spot shifted the barriers' bridge by a typical swing, and this path has its own.
    if (s.barrier_count && asset.last_step_row != NONE) {
      T *begins = row_of(s, asset.last_step_row, i + v * LANES<R>);
      store(begins, load<R>(begins) - root(realised) * (pending[v].swing - spot.relative_move));
    }
  }
}
