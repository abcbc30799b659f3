// Each path's chance of having missed a barrier, by a Brownian bridge over every step.
// A barrier has a leg for each asset that it looks at. The NumPy twin is in
// gpu_lsv/backends/numpy/collectors.py.

enum Touch {
  ANY_LEG,                  // a single asset, the worst from above, the best from below
  ALL_LEGS,                 // the worst from below, the best from above
  SUM_OF_LEGS               // a weighted basket: the sum of exp(x - level) crosses 1
};

// The chance that a bridge touches a level, from its distances at the two ends.
template <class T, class R> LSV_INLINE R touches(R before, R after, R inverse_variance) {
  return exponential(T(-2) * greater(before, R{}) * greater(after, R{}) * inverse_variance);
}

// The floor keeps a path with no variance from dividing by zero.
template <class T, class R> LSV_INLINE R inverse_of_variance(R variance) {
  return inverse(variance + T(1e-20));
}

// One asset's last step.
template <class R> struct Chord {
  R before, after, variance;
};

template <class R, class T> LSV_INLINE Chord<R> chord_of(const Step<T> &s, int asset, i64 i) {
  const Asset &own = s.assets[asset];
  return {load<R>(row_of(s, own.last_step_row, i)), load<R>(row_of(s, own.row, i)),
          load<R>(row_of(s, own.last_step_row + 1, i))};
}

// The bridges of correlated assets are not independent. The chance that two events both happen is
// put between the product and the lesser of the two, and is exact at correlations of 0 and 1.
template <class R, class T>
LSV_INLINE R legs_miss(const Step<T> &s, const Barrier &barrier, const Level<T> *level, i64 i) {
  const T side = barrier.side;
  R jointly = all<R>(T(1));
  for (int leg = barrier.first_leg; leg < barrier.end_leg; leg++) {
    const Chord<R> x = chord_of<R>(s, s.leg_assets[leg], i);
    R touch = touches<T>(side * (x.before - level[leg].before), side * (x.after - level[leg].after),
                         inverse_of_variance<T>(x.variance));
    R chance = barrier.touch == ALL_LEGS ? touch : T(1) - touch, product = jointly * chance;
    jointly = product + s.leg_overlaps[leg] * (lesser(jointly, chance) - product);
  }
  return barrier.touch == ALL_LEGS ? T(1) - jointly : jointly;
}

// A bridge for the logarithm of the sum, with each leg's share taken at the middle of the step.
template <class R, class T>
LSV_INLINE R sum_misses(const Step<T> &s, const Barrier &barrier, const Level<T> *level, i64 i) {
  R before = R{}, after = R{}, deviation[MOST_ASSETS];
  const int *assets = s.leg_assets + barrier.first_leg, legs = barrier.end_leg - barrier.first_leg;
  for (int k = 0; k < legs; k++) {
    const Chord<R> x = chord_of<R>(s, assets[k], i);
    R was = exponential(x.before - level[barrier.first_leg + k].before);
    R is = exponential(x.after - level[barrier.first_leg + k].after);
    before += was;
    after += is;
    deviation[k] = (was + is) * root(x.variance);
  }
  R variance = R{}, per_total = inverse(before + after);
  for (int k = 0; k < legs; k++) {
    deviation[k] *= per_total;
    R shared = deviation[k];
    for (int other = 0; other < k; other++)
      shared += T(2) * s.spot_correlation[assets[k] * s.asset_count + assets[other]] *
                deviation[other];
    variance += deviation[k] * shared;
  }
  const T side = barrier.side;
  return T(1) - touches<T>(side * logarithm(before), side * logarithm(after),
                           inverse_of_variance<T>(greater(variance, R{})));
}

template <bool JOINT, class R, class T>
LSV_STAGE void watch_barriers(const Step<T> &s, int step, i64 i) {
  const Level<T> *level = (const Level<T> *)s.levels + (i64)step * s.leg_count;
  const bool several = JOINT && s.asset_count > 1;
  LSV_EACH_VECTOR(v) {
    const i64 at = i + v * LANES<R>;
    const Chord<R> x = chord_of<R>(s, 0, at);
    const R inverse_variance = inverse_of_variance<T>(x.variance);
    for (int b = 0; b < s.barrier_count; b++) {
      const Barrier barrier = s.barriers[b];
      if (step < barrier.first_step || step >= barrier.end_step) continue;
      R miss;
      if (!several) {
        const T side = barrier.side;
        miss = T(1) - touches<T>(side * (x.before - level[b].before),
                                 side * (x.after - level[b].after), inverse_variance);
      } else if (barrier.touch == SUM_OF_LEGS) {
        miss = sum_misses<R>(s, barrier, level, at);
      } else {
        miss = legs_miss<R>(s, barrier, level, at);
      }
      T *survival = row_of(s, barrier.row, at);
      store(survival, load<R>(survival) * miss);
    }
  }
}
