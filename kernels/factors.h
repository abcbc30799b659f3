// The volatility factors. Each is a struct of coefficients and one function, whose NumPy twin is
// beside the factor's class in gpu_lsv/dynamics/.

// What the spot needs of a factor's step.
template <class R> struct Increments {
  R expected;               // E[integrated | the past]
  R integrated;             // I, the integral of xi^2 dt
  R driven;                 // the integral of xi dB
};

// A factor's rows of the state at some particles, and the coefficients of its modes.
template <class T> struct FactorState {
  T *variance;
  i64 stride;
  int modes;
  const T *mode_coefficients;

  LSV_METHOD T *mode(int k) const { return variance + (1 + k) * stride; }
};

template <int NUMBER, class T> struct FactorKind { static constexpr bool KNOWN = false; };

// Begins the function that moves a factor. Numbers run from 0 with no gap.
#define LSV_FACTOR(number, Name)                                                                  \
  template <class T> struct FactorKind<number, T> {                                               \
    static constexpr bool KNOWN = true;                                                           \
    typedef Name<T> Coefficients;                                                                 \
  };                                                                                              \
  template <class R, class T>                                                                     \
  LSV_INLINE Increments<R> move_factor(const Name<T> &c, const FactorState<T> &state, R normal,   \
                                       R second_normal)

// The next V has a mean and a variance that are linear in V, and so has the integral's mean.
template <class T> struct Heston {
  T mean_slope;
  T mean_constant;
  T variance_slope;
  T variance_constant;
  T integral_slope;
  T integral_constant;
  T integral_per_surprise;  // for each unit by which the next V exceeds its mean
};

// Andersen's QE step takes one of two laws by psi = spread^2. Both can match a psi from 1 to 2.
constexpr double QE_SWITCH = 1.5;

// The next V over its mean, and its innovation. That is in standard deviations, so that nothing is
// divided by the volatility of variance and mixing 0 is no special case.
template <class R> struct NextVariance {
  R ratio, innovation;
};

// The next V's deviation over its mean.
template <class R, class T> LSV_INLINE R spread_of(const Heston<T> &c, R v) {
  return quick_root(c.variance_slope * v + c.variance_constant) * inverse(c.mean_slope * v + c.mean_constant);
}

template <class T, class R> LSV_INLINE NextVariance<R> quadratic_law(R spread, R z) {
  const R alpha_squared = quick_root(T(1) - T(0.5) * lesser(spread * spread, all<R>(T(QE_SWITCH))));
  const R alpha = quick_root(alpha_squared), gamma = inverse_root(T(2) + T(2) * alpha_squared);
  const R beta = spread * gamma, sum = alpha + beta * z;
  return {sum * sum, gamma * ((alpha + sum) * z - beta)};
}

template <class T, class R> LSV_INLINE NextVariance<R> exponential_law(R spread, R z) {
  const R scale = T(0.5) * (spread * spread + T(1));
  const R jump = scale * greater(-logarithm(scale * chance_above<T>(z)), R{});
  return {jump, (jump - T(1)) * inverse(spread)};
}

template <class R, class T>
LSV_INLINE Increments<R> finish_step(const Heston<T> &c, T *variance, const NextVariance<R> &next) {
  const R v = load<R>(variance), mean = c.mean_slope * v + c.mean_constant;
  const R expected = c.integral_slope * v + c.integral_constant;
  store(variance, mean * next.ratio);
  return {expected, expected + c.integral_per_surprise * mean * (next.ratio - T(1)),
          quick_root(expected) * next.innovation};
}

constexpr int HESTON = 0;
LSV_FACTOR(0, Heston) {
  const R spread = spread_of(c, load<R>(state.variance)), psi = spread * spread;
  NextVariance<R> next = quadratic_law<T>(spread, normal);
  if (in_any_lane(psi > T(QE_SWITCH))) {
    const NextVariance<R> wide = exponential_law<T>(spread, normal);
    next = {where(psi > T(QE_SWITCH), wide.ratio, next.ratio),
            where(psi > T(QE_SWITCH), wide.innovation, next.innovation)};
  }
  return finish_step(c, state.variance, next);
}

// xi = floor + exp(level + sum of Ornstein-Uhlenbeck modes): Bergomi, and the lift of rough noise.
// A "load" multiplies the step's normal, and a "second load" its second normal.
template <class T> struct Lognormal {
  T root_h;
  T held;                   // 1 if the spot sees xi at its value from the start of the step
  T floor;
  T end_level;
  T average_level;
  T end_load;
  T end_second_load;
  T within_load;            // of the move of ln xi within the step, on average over it
  T within_second_load;
  T driven_scale;           // gives the integral of xi dB its covariance with B's increment
};

template <class T> struct Mode {
  T decay;                  // what is left of it after the step
  T average;                // and on average during it
  T load;
  T second_load;
};

constexpr int LOGNORMAL = 1;
LSV_FACTOR(1, Lognormal) {
  const Mode<T> *mode = (const Mode<T> *)state.mode_coefficients;
  R at_end = c.end_level + c.end_load * normal + c.end_second_load * second_normal;
  R on_average = all<R>(c.average_level);
  for (int k = 0; k < state.modes; k++) {
    R y = load<R>(state.mode(k)), decayed = mode[k].decay * y;
    on_average += mode[k].average * y;
    at_end += decayed;
    store(state.mode(k), decayed + mode[k].load * normal + mode[k].second_load * second_normal);
  }
  R xi = c.held ? root(load<R>(state.variance)) : c.floor + exponential(on_average);
  R next = c.floor + exponential(at_end);
  store(state.variance, next * next);

  const T move_variance =
      c.within_load * c.within_load + c.within_second_load * c.within_second_load;
  R move = c.within_load * normal + c.within_second_load * second_normal;
  R deviation = xi * c.root_h, realised = deviation * exponential(move - move_variance);
  // Taking within_load off the normal, as Ito's integral does, leaves a mean of exactly zero.
  return {deviation * deviation, realised * realised,
          realised * c.driven_scale * (normal - c.within_load)};
}

// A factor written as array code has moved already. Its two modes hold xi and B's increment.
template <class T> struct ArrayCode {
  T h;
};

LSV_FACTOR(2, ArrayCode) {
  R xi = load<R>(state.mode(0)), integrated = xi * xi * c.h;
  return {integrated, integrated, xi * load<R>(state.mode(1))};
}

// A factor that is not random, as any is at mixing 0. It takes no normal.
template <class T> struct Steady {
  T integral;               // of xi^2 over the step
};

LSV_FACTOR(3, Steady) { return {all<R>(c.integral), all<R>(c.integral), R{}}; }
