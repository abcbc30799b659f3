// The spot's step under a tabulated leverage. Its NumPy twin is gpu_lsv/dynamics/spot.py.

template <class T> struct Spot {
  T rho;
  T orthogonal_share;       // of the variance; 1 - rho^2, and what the factor's normals miss
  T drift;                  // 1 for a log-price, 0 in Bachelier form
  // The rest is the factor's `Swing`, which gpu_lsv/dynamics/factor.py explains.
  T relative_move;
  T absolute_move;
  T clustering;
  T cubic_weight;
};

// What the stages of a step hand on.
template <class R> struct Particle {
  R live;                   // 1, or 0 in the padding of a vector
  R z, cell;                // where it is in the table,
  TableRows<R> rows;
  R leverage, slope, curvature;  // and what it reads there
  Increments<R> factor;
  R carry;                  // what stochastic rates add to x over the step,
  R foreseen_carry;         // and its mean given the past
  R gain;                   // the return of the spot, in terms whose mean is exactly zero
};

// The cell of z, with its fraction. Cells are even in z / (1 + |z|), for |z| <= REACH.
template <class T, class R> LSV_INLINE R cell_of(R z, int cells) {
  T half = T(0.5) * T(cells);
  R cell = half + half * T(REACH + 1) / T(REACH) * z * inverse(T(1) + magnitude(z));
  return clamp(cell, T(0), T(cells) - T(0.5));
}

template <class R, class T>
LSV_INLINE void locate(R x, const Frame<T> &frame, int cells, Particle<R> &p, R *events) {
  R z = (x - frame.center) * frame.inverse_width;
  if (any_above(magnitude(z), T(REACH))) {
    const R kept = clamp(z, T(-REACH), T(REACH));
    events[OUTSIDE] += where(kept != z, p.live, R{});
    z = kept;
  }
  const R cell = cell_of<T>(z, cells);
  p.z = z;
  p.cell = cell;
  find_rows(cell, p.rows);
}

template <class R, class T> LSV_INLINE void read_table(const T *table, Particle<R> &p) {
  R row[4];
  load_row(table, p.rows, row);
  p.leverage = row[0] + row[1] * p.z;
  p.slope = row[2];
  p.curvature = row[3];
}

// Where a Brownian bridge must take the step to begin, less where it began. The vol of a path that
// strays to a barrier and back is not that between its ends, since L and xi both move with the
// spot. `midway` is L between the ends.
template <class R, class T>
LSV_INLINE R bridge_shift(const Spot<T> &c, R midway, R slope, R integrated) {
  // A factor that moves by its own size within a step is past first order, so its part levels off.
  R level = inverse_root(integrated + c.absolute_move * c.absolute_move + T(1e-30));
  R factor_move = quick_root(integrated) * (c.relative_move + c.absolute_move * level);
  return midway * (slope * integrated + c.rho * factor_move);
}

// dx = L dM - drift L^2 dI / 2 with dM = xi dW, expanded to weak order two, with the largest term
// of order three. With zeros in the table's last two columns it is the Euler step of the paper.
// Only a PAIRWISE estimator holds noise back, or gives each particle its own psi.
template <bool JOINT, bool PAIRWISE, class R, class T>
LSV_INLINE void move_spot(const Step<T> &s, const Asset &asset, const Spot<T> &c, int step, i64 i,
                          R normal, const R &held_normal, Particle<R> &p, R *events) {
  const R expected = p.factor.expected, integrated = p.factor.integrated;
  R leverage = p.leverage, slope = p.slope;
  R bend = p.curvature * c.clustering * expected;
  if (PAIRWISE && s.psi) leverage *= inverse_root(load<R>(s.psi + i));
  R cubic = slope * (slope + leverage) + T(4) * p.curvature;  // (L L')'

  // The expansion needs L to change by less than half over one step, which fails at a rare huge
  // variance.
  const R change_squared = greater(slope * slope * expected, magnitude(bend));
  if (any_above(change_squared, T(0.25))) {
    const R excess = T(4) * change_squared;
    R taming = where(excess > T(1), inverse_root(excess), all<R>(T(1)));
    slope *= taming;
    bend *= taming * taming;
    cubic *= taming * taming;
    events[TAMED] += where(excess > T(1), p.live, R{});
  }
  leverage += leverage * bend;
  // A cubic in M would throw a particle far if it were not damped by how large M^2 can be.
  R reach = expected + T(4) * c.absolute_move * c.absolute_move;
  cubic *= T(1.0 / 6) * c.cubic_weight * rough_inverse(T(1) + T(2) * magnitude(cubic) * reach);

  T *position = row_of(s, asset.row, i);
  const R before = load<R>(position);
  R x = before;
  if (JOINT && s.rate_count) {
    leverage += T(0.5) * slope * p.foreseen_carry;
    x += p.carry;
  }

  R orthogonal = c.orthogonal_share * integrated, held = R{};
  if (PAIRWISE && s.ladder) {
    const Ladder<T> ladder = ((const Ladder<T> *)s.ladder)[step];
    R own = orthogonal * leverage * leverage;
    R multiple = power_of_two_below(clamp(own / ladder.lowest_rung, T(1), ladder.top_multiple));
    // A particle with less than the lowest rung holds back all it has, so its variance stays right.
    held = lesser(multiple * ladder.lowest_rung * inverse(leverage * leverage), orthogonal);
    events[VIOLATED] += where(own < ladder.lowest_rung, p.live, R{});
    store(s.sources + s.stride + i, multiple);
  }
  R m = c.rho * p.factor.driven + quick_root(greater(orthogonal - held, R{})) * normal;
  R clock = integrated + slope * (m * (T(2) * integrated - expected) +
                                  T(0.5) * slope * integrated * integrated);
  x -= T(0.5) * c.drift * leverage * leverage * clock;
  if (PAIRWISE && s.ladder) {
    R spent = integrated - held;
    R on_average = m + T(0.5) * slope * (m * m - spent) + cubic * m * (m * m - T(3) * spent);
    store(s.sources + i, x + leverage * on_average);
    m += root(held) * held_normal;
  }
  R centered = T(0.5) * (m * m - integrated);
  store(position, x + leverage * (m + slope * centered + cubic * m * (m * m - T(3) * integrated)));

  if (asset.last_step_row != NONE) {
    R midway = leverage * (T(1) + T(0.5) * slope * m);
    if (s.barrier_count)
      store(row_of(s, asset.last_step_row, i), before + bridge_shift(c, midway, slope, integrated));
    store(row_of(s, asset.step_variance_row, i), midway * midway * integrated);
  }
  if (s.gain_bins) p.gain = leverage * (m + (slope + leverage) * centered);
}
