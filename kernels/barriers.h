// Each path's chance of having missed a barrier, by a Brownian bridge over every step.
// A barrier has a leg for each asset that it looks at. The NumPy twin is in
// gpu_lsv/backends/numpy/collectors.py.

enum Touch {
  ANY_LEG,                  // a single asset, the worst from above, the best from below
  ALL_LEGS,                 // the worst from below, the best from above
  SUM_OF_LEGS,              // a weighted basket: the sum of exp(x - level) crosses 1
  PRODUCT_OF_LEGS           // a composite or a cross: x - level, times leg_overlaps of 1 or -1,
                            // adds up to 0
};

// The chance that a bridge touches a level is exp(-2 before after / variance), with the distances
// at its two ends. This is the factor on them, for powers of two. The floor keeps a path with no
// variance from dividing by zero.
template <class T, class R> LSV_INLINE R steepness_of(R variance) {
  return T(2 * 1.4426950408889634) * inverse(variance + T(1e-20));
}

template <class R> LSV_INLINE R touches(R before, R after, R steepness) {
  return halved(greater(before, R{}) * greater(after, R{}) * steepness);
}

// One asset's last step.
template <class R> struct Chord {
  R before, after, variance;
};

template <class R, class T> LSV_INLINE Chord<R> chord_of(const Step<T> &s, int asset, i64 i) {
  const Asset &own = s.assets[asset];
  return {load<R>(row_of(s, own.last_step_row, i)), load<R>(row_of(s, own.row, i)),
          load<R>(row_of(s, own.step_variance_row, i))};
}

// The bridges of correlated assets are not independent. The chance that two events both happen is
// put between the product and the lesser of the two, and is exact at correlations of 0 and 1.
template <class R, class T>
LSV_INLINE R legs_miss(const Step<T> &s, const Barrier &barrier, const Level<T> *level, i64 i) {
  const T side = barrier.side;
  R jointly = all<R>(T(1));
  for (int leg = barrier.first_leg; leg < barrier.end_leg; leg++) {
    const Chord<R> x = chord_of<R>(s, s.leg_assets[leg], i);
    R touch = touches(side * (x.before - level[leg].before), side * (x.after - level[leg].after),
                      steepness_of<T>(x.variance));
    R chance = T(1) - touch, product = jointly * chance;
    jointly = product + s.leg_overlaps[leg] * (lesser(jointly, chance) - product);
  }
  return jointly;
}

// Adds a leg's squared distance to that of the earlier legs.
template <class R, class T>
LSV_INLINE R joined(R earlier, R distance, R steepness, T overlap) {
  const R own = greater(distance, R{}) * distance * steepness;
  return greater(earlier, own) + (T(1) - overlap) * lesser(earlier, own);
}

// All legs must be beyond their levels at one moment, which is rarer than each getting there within
// the step. So one bridge is taken, for the distance in deviations to the corner where all are.
template <class R, class T>
LSV_INLINE R corner_misses(const Step<T> &s, const Barrier &barrier, const Level<T> *level, i64 i) {
  const T side = barrier.side;
  R before = R{}, after = R{};
  for (int leg = barrier.first_leg; leg < barrier.end_leg; leg++) {
    const Chord<R> x = chord_of<R>(s, s.leg_assets[leg], i);
    const R steepness = steepness_of<T>(x.variance);
    const T overlap = s.leg_overlaps[leg];
    before = joined(before, side * (x.before - level[leg].before), steepness, overlap);
    after = joined(after, side * (x.after - level[leg].after), steepness, overlap);
  }
  return T(1) - touches(root(before), root(after), all<R>(T(1)));
}

// A bridge for the logarithm of a product, or of a sum with each leg's share taken at the middle of the step.
template <class R, class T>
LSV_INLINE R sum_misses(const Step<T> &s, const Barrier &barrier, const Level<T> *level, i64 i) {
  R before = R{}, after = R{}, deviation[MOST_ASSETS];
  const bool is_sum = barrier.touch == SUM_OF_LEGS;
  const int *assets = s.leg_assets + barrier.first_leg, legs = barrier.end_leg - barrier.first_leg;
  for (int k = 0; k < legs; k++) {
    const Chord<R> x = chord_of<R>(s, assets[k], i);
    const R start = x.before - level[barrier.first_leg + k].before;
    const R end = x.after - level[barrier.first_leg + k].after;
    const T power = s.leg_overlaps[barrier.first_leg + k];
    const R was = is_sum ? exponential(start) : power * start;
    const R is = is_sum ? exponential(end) : power * end;
    before += was;
    after += is;
    deviation[k] = (is_sum ? was + is : all<R>(power)) * root(x.variance);
  }
  R variance = R{}, per_total = is_sum ? inverse(before + after) : all<R>(T(1));
  for (int k = 0; k < legs; k++) {
    deviation[k] *= per_total;
    R shared = deviation[k];
    for (int other = 0; other < k; other++)
      shared += T(2) * correlation_between<R>(s, assets[k], assets[other], i) * deviation[other];
    variance += deviation[k] * shared;
  }
  const T side = barrier.side;
  if (is_sum) before = logarithm(before), after = logarithm(after);
  return T(1) - touches(side * before, side * after, steepness_of<T>(greater(variance, R{})));
}

// The one asset's barriers. A book may hold hundreds, so all that they share is taken first.
template <class R, class T>
LSV_INLINE void watch_one_asset(const Step<T> &s, int step, i64 i, const Level<T> *level) {
  // Beyond so many halvings a chance is lost in rounding.
  constexpr T NEGLIGIBLE = sizeof(T) == 4 ? 25 : 54;
  Chord<R> x[VECTORS<R>];
  R steepness[VECTORS<R>];
  LSV_EACH_VECTOR(v) {
    x[v] = chord_of<R>(s, 0, i + v * LANES<R>);
    steepness[v] = steepness_of<T>(x[v].variance);
  }
  for (int b = 0; b < s.barrier_count; b++) {
    const Barrier &barrier = s.barriers[b];
    if (step < barrier.first_step || step >= barrier.end_step) continue;
    const T side = barrier.side, before = side * level[b].before, after = side * level[b].after;
    T *row = row_of(s, barrier.row, i);
    R halvings[VECTORS<R>], least = all<R>(NEGLIGIBLE);
    LSV_EACH_VECTOR(v) {
      halvings[v] = greater(side * x[v].before - before, R{}) * greater(side * x[v].after - after, R{}) * steepness[v];
      least = lesser(least, halvings[v]);
    }
    if (!in_any_lane(least < NEGLIGIBLE)) continue;
    LSV_EACH_VECTOR(v) {
      const R survival = load<R>(row + v * LANES<R>);
      store(row + v * LANES<R>, survival - survival * halved(halvings[v]));
    }
  }
}

template <bool JOINT, class R, class T>
LSV_STAGE void watch_barriers(const Step<T> &s, int step, i64 i) {
  const Level<T> *level = (const Level<T> *)s.levels + (i64)step * s.leg_count;
  if (!JOINT || s.asset_count == 1) {
    watch_one_asset<R>(s, step, i, level);
  } else {
    for (int b = 0; b < s.barrier_count; b++) {
      const Barrier barrier = s.barriers[b];
      if (step < barrier.first_step || step >= barrier.end_step) continue;
      LSV_EACH_VECTOR(v) {
        const i64 at = i + v * LANES<R>;
        const R miss = barrier.touch >= SUM_OF_LEGS ? sum_misses<R>(s, barrier, level, at)
                       : barrier.touch == ALL_LEGS  ? corner_misses<R>(s, barrier, level, at)
                                                    : legs_miss<R>(s, barrier, level, at);
        store(row_of(s, barrier.row, at), load<R>(row_of(s, barrier.row, at)) * miss);
      }
    }
  }
}
