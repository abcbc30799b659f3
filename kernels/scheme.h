// One step of one particle. The CPU loop and the CUDA kernel both call these functions, and
// gpu_lsv/backends/reference.py is the same arithmetic in NumPy. gpu_lsv/backends/layout.py
// mirrors the enumerations and the coefficients.

enum Factor { HESTON, LOGNORMAL, EXTERNAL };
enum Flag {
  ANTITHETIC = 1,       // see MIRROR
  HALF_STEP = 2,        // hold part of the noise back, and write the sources of the next sums
  FIRST_ORDER = 4,      // a lognormal factor stays at its value from the start of the step
  SECOND_NORMAL = 8,    // the factor takes channel 3 as well as channel 0
  DIVIDE_BY_PSI = 16,   // the table holds sigma, and each particle has its own E[xi^2 | X]
  BIN_VARIANCE = 32,    // bin xi^2 by the position after the step
  BIN_GAIN = 64,        // bin the return of a hedge by the position before the step
  WRITE_VARIANCE = 128  // write the variance of the step, for Brownian bridges
};
enum Event { VIOLATED, TAMED, OUTSIDE, CAPPED, EVENTS };

// Positions reach the tables through z = (x - center) / width, |z| <= REACH, and cells are even
// in z / (1 + |z|).
constexpr int REACH = 8;

template <class T> struct Coefficients {
  T root_h, rho, rho_bar_squared;
  T drift;                                 // 1 for a log-price, 0 in Bachelier form
  T center, inverse_width;                 // of the leverage table
  T next_center, next_inverse_width;       // of the bins at the end of the step
  T weight_scale, weight_cap;              // fixed-point units per unit of weight; most units
  T lowest_rung, top_multiple;             // held-back variances: lowest_rung * (1, 2, ... top)
  T factor[8];                             // see heston_step and lognormal_step
};
template <class T> struct Mode { T decay, average, load0, load3; };  // these follow in memory

// Arrays have rows of `stride` reals. Every backend takes this list of arguments.
#define LSV_STEP_PARAMETERS(T)                                                                    \
  T *state,                /* x, xi^2, then the factor's modes */                                 \
  const T *table,          /* per cell: L at z = 0, dL/dz, smoothed dL/dx, curvature term */      \
  const T *coefficients,                                                                          \
  const T *driver,         /* EXTERNAL: integral of xi^2 dt, integral of xi dB */                 \
  const T *psi,                                                                                   \
  T *sources,              /* half-step position, multiple of the lowest rung */                  \
  T *step_variance,                                                                               \
  i64 *bins,               /* per cell: particles, weight */                                      \
  i64 *events, i64 count, i64 stride, i64 first, u64 seed, u32 stream, u32 step, int factor,      \
  int modes, int flags, int cells
#define LSV_STEP_ARGUMENTS                                                                        \
  state, table, coefficients, driver, psi, sources, step_variance, bins, events, count, stride,   \
  first, seed, stream, step, factor, modes, flags, cells

template <class T> struct Step {
  T *state;
  const T *table, *coefficients, *driver, *psi;
  T *sources, *step_variance;
  i64 *bins, *events, count, stride, first;
  u64 seed;
  u32 stream, step;
  int factor, modes, flags, cells;
};

// A bit for each of Particle::normal that the step uses.
template <class T> LSV_INLINE int channels_of(const Step<T> &s) {
  return (s.factor != EXTERNAL ? 1 : 0) | 2 | (s.flags & HALF_STEP ? 4 : 0) |
         (s.flags & SECOND_NORMAL ? 8 : 0);
}

template <class R> struct Particle {
  R normal[4];      // the factor's driver, the orthogonal noise, the held-back noise, a spare
  R tail;           // P(Z > |normal[0]|)
  R live;           // 1, or 0 in the padding of a vector
  R expected;       // E[integrated | the past]
  R integrated;     // I, the integral of xi^2 dt over the step
  R driven;         // the integral of xi dB
  R z, cell;        // where the particle is in the table, then in the bins
  R weight;         // what it adds to its bin
};

template <class R, class T> LSV_INLINE R clamp(R x, T low, T high) {
  return lesser(greater(x, all<R>(low)), all<R>(high));
}

// Andersen's QE step. The innovation is kept in standard deviations, so that nothing is divided
// by the volatility of variance and mixing 0 is no special case.
template <class R, class T>
LSV_INLINE void heston_step(const Step<T> &s, const Coefficients<T> &c, i64 i, Particle<R> &p) {
  const T *f = c.factor;
  R v = load<R>(s.state + s.stride + i), z = p.normal[0];
  R mean = f[0] * v + f[1];
  R spread = root(f[2] * v + f[3]) * inverse(mean), psi = spread * spread;

  R alpha_squared = root(T(1) - T(0.5) * lesser(psi, all<R>(T(1.5))));
  R alpha = root(alpha_squared), gamma = inverse_root(T(2) + T(2) * alpha_squared);
  R beta = spread * gamma, ratio = (alpha + beta * z) * (alpha + beta * z);
  R innovation = gamma * (T(2) * alpha * z + beta * (z * z - T(1)));
  if (in_any_lane(psi > T(1.5))) {
    R scale = T(0.5) * (psi + T(1)), above = where(z > T(0), p.tail, T(1) - p.tail);
    R jump = scale * greater(-logarithm(scale * above), R{});
    ratio = where(psi > T(1.5), jump, ratio);
    innovation = where(psi > T(1.5), (jump - T(1)) * inverse(spread), innovation);
  }
  store(s.state + s.stride + i, mean * ratio);
  p.expected = f[4] * v + f[5];
  p.integrated = p.expected + f[6] * mean * (ratio - T(1));
  p.driven = root(p.expected) * innovation;
}

// xi = floor + exp(level + sum of Ornstein-Uhlenbeck modes): Bergomi, and the lift of rough noise.
template <class R, class T>
LSV_INLINE void lognormal_step(const Step<T> &s, const Coefficients<T> &c, i64 i, Particle<R> &p) {
  const T *f = c.factor;
  const Mode<T> *mode = (const Mode<T> *)(s.coefficients + sizeof(c) / sizeof(T));
  R z0 = p.normal[0], z3 = s.flags & SECOND_NORMAL ? p.normal[3] : R{};
  R at_end = f[1] + f[3] * z0 + f[4] * z3, on_average = all<R>(f[2]);
  for (int k = 0; k < s.modes; k++) {
    T *row = s.state + (2 + k) * s.stride + i;
    R y = load<R>(row), decayed = mode[k].decay * y;
    on_average += mode[k].average * y;
    at_end += decayed;
    store(row, decayed + mode[k].load0 * z0 + mode[k].load3 * z3);
  }
  T *variance = s.state + s.stride + i;
  R xi = s.flags & FIRST_ORDER ? root(load<R>(variance)) : f[0] + exponential(on_average);
  R next = f[0] + exponential(at_end);
  store(variance, next * next);

  // Within the step xi moves by the factor 1 + g on average.
  R scale = xi * c.root_h, g = f[5] * z0 + f[6] * z3, path = scale * (T(1) + g);
  p.expected = scale * scale;
  p.integrated = path * path * (T(1) / (T(1) + f[5] * f[5] + f[6] * f[6]));
  p.driven = scale * f[7] * (z0 + g * z0 - f[5]);
}

template <class R, class T>
LSV_INLINE void move_factor(const Step<T> &s, const Coefficients<T> &c, i64 i, Particle<R> &p) {
  if (s.factor == HESTON) {
    heston_step(s, c, i, p);
  } else if (s.factor == LOGNORMAL) {
    lognormal_step(s, c, i, p);
  } else {
    p.expected = p.integrated = load<R>(s.driver + i);
    p.driven = load<R>(s.driver + s.stride + i);
  }
}

// The cell of z, with its fraction. |z| <= REACH.
template <class T, class R> LSV_INLINE R cell_of(R z, int cells) {
  T half = T(0.5) * T(cells);
  R cell = half + half * T(REACH + 1) / T(REACH) * z * inverse(T(1) + magnitude(z));
  return clamp(cell, T(0), T(cells) - T(0.5));
}

template <class R, class T>
LSV_INLINE void locate(const Step<T> &s, const Coefficients<T> &c, i64 i, Particle<R> &p,
                       R *events) {
  R z = (load<R>(s.state + i) - c.center) * c.inverse_width;
  p.z = clamp(z, T(-REACH), T(REACH));
  p.cell = cell_of<T>(p.z, s.cells);
  events[OUTSIDE] += where(p.z != z, p.live, R{});
}

// dx = L dM - drift L^2 dI / 2 with dM = xi dW, expanded to weak order two. With zeros in the
// table's last two columns it is the Euler step of the paper.
template <class R, class T>
LSV_INLINE void move_spot(const Step<T> &s, const Coefficients<T> &c, i64 i, Particle<R> &p,
                          R *events) {
  R row[4];
  load_row(s.table, p.cell, row);
  R a = row[0] + row[1] * p.z, slope = row[2], bend = row[3] * p.expected;
  if (s.flags & DIVIDE_BY_PSI) a *= inverse_root(load<R>(s.psi + i));

  // The expansion needs L to change little over one step, which fails at a rare huge variance.
  R excess = greater(slope * slope * p.expected, magnitude(bend)) * T(4);
  if (in_any_lane(excess > T(1))) {
    R taming = where(excess > T(1), inverse_root(excess), all<R>(T(1)));
    slope *= taming;
    bend *= taming * taming;
    events[TAMED] += where(excess > T(1), p.live, R{});
  }
  a += a * bend;

  R x = load<R>(s.state + i), integrated = p.integrated;
  R orthogonal = c.rho_bar_squared * integrated, held = R{}, held_noise = R{};
  if (s.flags & HALF_STEP) {
    R own = orthogonal * a * a;
    R multiple = power_of_two_below(clamp(own / c.lowest_rung, T(1), c.top_multiple));
    // A particle with less than the lowest rung holds back all it has, so its variance stays right.
    held = lesser(multiple * c.lowest_rung * inverse(a * a), orthogonal);
    held_noise = root(held) * p.normal[2];
    events[VIOLATED] += where(own < c.lowest_rung, p.live, R{});
    store(s.sources + s.stride + i, multiple);
  }
  R m = c.rho * p.driven + root(greater(orthogonal - held, R{})) * p.normal[1];
  R clock = integrated + slope * (m * (T(2) * integrated - p.expected) +
                                  T(0.5) * slope * integrated * integrated);
  x -= T(0.5) * c.drift * a * a * clock;
  if (s.flags & HALF_STEP) {
    store(s.sources + i, x + a * (m + T(0.5) * slope * (m * m - integrated + held)));
    m += held_noise;
  }
  R centered = T(0.5) * (m * m - integrated);
  x += a * (m + slope * centered);
  store(s.state + i, x);

  if (s.flags & WRITE_VARIANCE) {
    R midway = a * (T(1) + T(0.5) * slope * m);
    store(s.step_variance + i, midway * midway * integrated);
  }
  // The return of the spot to second order, in terms whose mean is exactly zero.
  if (s.flags & BIN_GAIN) p.weight = a * (m + (slope + a) * centered);
}

// Leaves the particle's bin in p.cell and its weight, in fixed-point units, in p.weight.
template <class R, class T>
LSV_INLINE void weigh(const Step<T> &s, const Coefficients<T> &c, i64 i, Particle<R> &p,
                      R *events) {
  if (s.flags & BIN_VARIANCE) {
    R z = (load<R>(s.state + i) - c.next_center) * c.next_inverse_width;
    p.cell = cell_of<T>(clamp(z, T(-REACH), T(REACH)), s.cells);
    p.weight = load<R>(s.state + s.stride + i);
  }
  R units = p.weight * c.weight_scale;
  p.weight = clamp(units, -c.weight_cap, c.weight_cap);
  events[CAPPED] += where(p.weight != units, p.live, R{});
}

// The chance that a Brownian bridge misses a level, from its distances at the two ends.
template <class T, class R> LSV_INLINE R misses(R before, R after, R inverse_variance) {
  return T(1) - exponential(T(-2) * greater(before, R{}) * greater(after, R{}) * inverse_variance);
}

enum Side { LOWER = 1, UPPER = 2 };

#define LSV_SURVIVE_PARAMETERS(T)                                                                 \
  T *survival, const T *before, const T *after, const T *step_variance, i64 count, T lower0,      \
  T lower1, T upper0, T upper1, int sides
#define LSV_SURVIVE_ARGUMENTS \
  survival, before, after, step_variance, count, lower0, lower1, upper0, upper1, sides

// Multiplies survival by the chance of staying between two levels that move linearly in the step.
template <class R, class T> LSV_INLINE void survive_at(i64 i, LSV_SURVIVE_PARAMETERS(T)) {
  R x0 = load<R>(before + i), x1 = load<R>(after + i), alive = load<R>(survival + i);
  R inverse_variance = inverse(load<R>(step_variance + i) + T(1e-20));
  if (sides & LOWER) alive *= misses<T>(x0 - lower0, x1 - lower1, inverse_variance);
  if (sides & UPPER) alive *= misses<T>(upper0 - x0, upper1 - x1, inverse_variance);
  store(survival + i, alive);
}
