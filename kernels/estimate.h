// The work between two steps of a calibration, in float64: from the bins to E[xi^2 | x], and from
// that to the next step's leverage and table. One CPU thread or one GPU block does it. The NumPy
// twin is gpu_lsv/backends/numpy/estimate.py.

// Cubic B-splines overlap three neighbours on each side.
constexpr int BAND = 4;
constexpr int MOST_SPLINES = 131;

struct Estimation {
  double scale;             // 1 / the root of the mean of xi^2 over the step
  double ahead;             // how far the estimate is carried on, in lengths of the last step
  double bin_center;        // the frame of the bins that the last step filled
  double bin_width;
  double iterations;        // of Newton's method; 0 before the first step, when all start alike
};

template <class T> struct Estimate {
  int cells;
  int sums_per_cell;
  int moments_given;        // array code has filled `moments`, and `estimate` if there is no spline
  i64 *bins;                // read, then cleared
  double count_scale;       // fixed-point units in the bins' first column,
  double weight_scale;      // in the second,
  double rate_scale;        // and in those of the rates
  double floor;             // the least estimate, as a share of the mean
  double *moments;          // (cells, 2): particles, and the sum of xi^2 over its mean
  i64 *floored;             // counts the estimates raised to the floor

  // The spline for ln E[xi^2 | x]. Each point has its first spline and the values of BAND from it.
  int splines;
  const int *first_at_middles;
  const double *basis_at_middles;
  const int *first_at_nodes;
  const double *basis_at_nodes;
  const int *support;       // (splines, 2): the first cell of each, and the end
  const double *penalty;    // (splines, BAND): the diagonal, and the entries to its right
  double *coefficients;
  double *ratios;           // work, for each node

  // At the nodes.
  const double *nodes;      // in z
  double *estimate;
  double *last_estimate;
  double *rates_term;       // (2, nodes): now and a step ago; null with no rates
  double *tail_sums;        // work, for each node
  double *exceeded;         // for each step: the share of particles where rates leave no variance
  double least_share;       // of the market's variance that is left to the spot
  const double *local_vol;  // (steps, nodes)
  double *leverage;         // (steps, nodes), in the unit of the state

  const Estimation *estimations;
  const Tabulation *tabulations;
  T *table;
};

LSV_INLINE double spline_at(const double *coefficients, int first, const double *basis) {
  double sum = 0;
  for (int k = 0; k < BAND; k++) sum += basis[k] * coefficients[first + k];
  return sum;
}

// Solves a positive banded system in place, by elimination with no pivoting.
LSV_INLINE void solve_band(double *band, double *right, int size) {
  for (int k = 0; k < size; k++) {
    double *row = band + BAND * k;
    row[0] = 1 / row[0];
    for (int d = 1; d < BAND && k + d < size; d++) {
      const double multiple = row[d] * row[0];
      for (int e = d; e < BAND; e++) band[BAND * (k + d) + e - d] -= multiple * row[e];
      right[k + d] -= multiple * right[k];
    }
  }
  for (int k = size - 1; k >= 0; k--) {
    for (int d = 1; d < BAND && k + d < size; d++) right[k] -= band[BAND * k + d] * right[k + d];
    right[k] *= band[BAND * k];
  }
}

// One Newton step toward: the sum of (xi^2 / e^m - 1) b = the penalty's pull, for every spline b.
template <class T> LSV_INLINE void improve_spline(const Estimate<T> &e) {
  // Only a guard for exp: the lower end is far below the floor, which is counted.
  constexpr double MOST_COEFFICIENT = 30;
  LSV_SHARED double band[BAND * MOST_SPLINES], gradient[MOST_SPLINES];
  LSV_EACH_INDEX(c, e.cells)
    e.ratios[c] = spline_at(e.coefficients, e.first_at_middles[c], e.basis_at_middles + BAND * c);
  transform_all(e.ratios, e.cells, [](auto m) { return exponential(-m); });
  LSV_SYNC;
  LSV_EACH_INDEX(k, e.splines) {
    double row[BAND], pull = 0;
    LSV_UNROLL
    for (int d = 0; d < BAND; d++) {
      row[d] = e.penalty[BAND * k + d];
      if (k + d < e.splines) pull -= row[d] * e.coefficients[k + d];
      if (d && k >= d) pull -= e.penalty[BAND * (k - d) + d] * e.coefficients[k - d];
    }
    // The cells where it is the last of the BAND splines come first, and so on.
    int c = e.support[2 * k];
    LSV_UNROLL
    for (int place = BAND - 1; place >= 0; place--) {
      for (const int end = k >= place ? e.support[2 * (k - place) + 1] : 0; c < end; c++) {
        const double *basis = e.basis_at_middles + BAND * c + place, count = e.moments[2 * c];
        const double ratio = e.ratios[c] * e.moments[2 * c + 1];
        // Averaging the observed and the expected curvature bounds the step for any outlier.
        const double curvature = 0.5 * (ratio + count) * basis[0];
        pull += (ratio - count) * basis[0];
        LSV_UNROLL
        for (int d = 0; d < BAND - place; d++) row[d] += curvature * basis[d];
      }
    }
    LSV_UNROLL
    for (int d = 0; d < BAND; d++) band[BAND * k + d] = row[d];
    gradient[k] = pull;
  }
  LSV_SYNC;
  LSV_EACH_INDEX(one, 1) solve_band(band, gradient, e.splines);
  LSV_SYNC;
  LSV_EACH_INDEX(k, e.splines)
    e.coefficients[k] = clamp(e.coefficients[k] + gradient[k], -MOST_COEFFICIENT, MOST_COEFFICIENT);
  LSV_SYNC;
}

// Fills `estimate`, no lower than the floor.
template <class T> LSV_INLINE void estimate_variance(const Estimate<T> &e, const Estimation &at) {
  LSV_SHARED double least;
  const double per_count = 1 / e.count_scale, per_weight = 1 / e.weight_scale;
  if (!e.moments_given) LSV_EACH_INDEX(c, e.cells) {
    e.moments[2 * c] = e.bins[e.sums_per_cell * c] * per_count;
    e.moments[2 * c + 1] = e.bins[e.sums_per_cell * c + 1] * per_weight;
  }
  LSV_SYNC;
  LSV_EACH_INDEX(one, 1) {
    double count = 0, weight = 0;
    for (int c = 0; c < e.cells; c++) count += e.moments[2 * c], weight += e.moments[2 * c + 1];
    least = e.floor * weight / count + 1e-30;  // a factor that is zero throughout has no mean
  }
  LSV_SYNC;
  if (e.splines) {
    for (int turn = 0; turn < (int)at.iterations; turn++) improve_spline(e);
    LSV_EACH_INDEX(n, e.cells + 1)
      e.estimate[n] = spline_at(e.coefficients, e.first_at_nodes[n], e.basis_at_nodes + BAND * n);
    transform_all(e.estimate, e.cells + 1, [](auto m) { return exponential(m); });
  }
  LSV_EACH_INDEX(n, e.cells + 1) {
    if (e.estimate[n] < least) {
      e.estimate[n] = least;
      add_shared(e.floored, 1);
    }
  }
  LSV_SYNC;
}

template <class T> LSV_INLINE void estimate_leverage(const Estimate<T> &e, int step) {
  const Estimation at = e.estimations[step];
  const int nodes = e.cells + 1;
  const double *local_vol = e.local_vol + (i64)step * nodes;
  double *leverage = e.leverage + (i64)step * nodes;
  if (at.iterations > 0) {
    estimate_variance(e, at);
    if (e.rates_term) estimate_rates_term(e, at.bin_center, at.bin_width);
  }
  double *trend = e.ratios;
  const double ahead = at.ahead, scale = at.scale;
  LSV_EACH_INDEX(n, nodes) trend[n] = e.estimate[n] / e.last_estimate[n];
  transform_all(trend, nodes, [=](auto growth) { return exponential(ahead * logarithm(growth)); });
  LSV_EACH_INDEX(n, nodes) leverage[n] = local_vol[n] * local_vol[n];
  if (e.rates_term) LSV_EACH_INDEX(n, nodes) {
    const double term = e.rates_term[n], least = e.least_share * leverage[n];
    const double left = leverage[n] - term - ahead * (term - e.rates_term[nodes + n]);
    e.rates_term[nodes + n] = term;
    e.tail_sums[n] = left < least;
    leverage[n] = greater(left, least);
  }
  LSV_EACH_INDEX(n, nodes) leverage[n] /= e.estimate[n] * trend[n];
  transform_all(leverage, nodes, [=](auto square) { return scale * root(square); });
  LSV_EACH_INDEX(n, nodes) e.last_estimate[n] = e.estimate[n];
  LSV_EACH_INDEX(k, e.cells * e.sums_per_cell) e.bins[k] = 0;
  LSV_SYNC;
  if (e.rates_term && at.iterations > 0) LSV_EACH_INDEX(one, 1) {
    double all_paths = 0, starved = 0;
    for (int c = 0; c < e.cells; c++) {
      all_paths += e.moments[2 * c];
      starved += e.moments[2 * c] * 0.5 * (e.tail_sums[c] + e.tail_sums[c + 1]);
    }
    e.exceeded[step] = starved / all_paths;
  }
  tabulate(e.tabulations[step], leverage, local_vol, e.nodes, e.cells, e.table);
}
