// What a local correlation's calibration and its check record, in place of collectors.h. The NumPy
// twin is gpu_lsv/backends/numpy/local_correlation_bins.py.
//
// The check watches `asset_count + 1` levels: each asset, and then the index.

constexpr int INDEX_BIN_MOST_UNITS = 1 << 30;

// For the calibration, each asset's x before the step. For the check, each level's cell and a gain
// to hedge it with, whose mean is exactly zero since no quanto drift is in the normals yet.
template <class R, class T>
LSV_STAGE void prepare_recording(const Step<T> &s, int step, i64 i, R (*normal)[VECTORS<R>]) {
  const IndexView<T> index = index_view(s, step);
  const int first_row = index.layout.recording_row, cells = index.layout.cells;
  if (index.layout.recording == COVARIANCES) {
    for (int number = 0; number < s.asset_count; number++) LSV_EACH_VECTOR(v) {
      const i64 at = i + v * LANES<R>;
      store(row_of(s, first_row + number, at), load<R>(row_of(s, s.assets[number].row, at)));
    }
    return;
  }
  R index_x[VECTORS<R>], index_gain[VECTORS<R>], deviation[VECTORS<R>];
  locate_index(s, index, i, index_x);
  LSV_EACH_VECTOR(v) index_gain[v] = R{};
  for (int number = 0; number < s.asset_count; number++) {
    const Frame<T> frame = ((const Frame<T> *)s.frames)[(i64)step * s.asset_count + number];
    const SpotNoise<T> noise = spot_noise(s, step, number);
    const T weight = index.member[number].weight;
    foresee_deviation(s, step, number, i, deviation);
    LSV_EACH_VECTOR(v) {
      const i64 at = i + v * LANES<R>;
      const R x = load<R>(row_of(s, s.assets[number].row, at));
      const R gain = deviation[v] * noise.read(normal, v);
      store(row_of(s, first_row + 2 * number, at),
            cell_of<T>(z_in_frame(x, frame.center, frame.inverse_width), cells));
      store(row_of(s, first_row + 2 * number + 1, at), gain);
      index_gain[v] += weight * (index.layout.is_cross ? gain : gain * exponential(x - index_x[v]));
    }
  }
  LSV_EACH_VECTOR(v) {
    T *row = row_of(s, first_row + 2 * s.asset_count, i + v * LANES<R>);
    store(row, cell_of<T>(z_in_frame(index_x[v], index.step.center, index.step.inverse_width), cells));
    store(row + s.stride, index_gain[v]);
  }
}

// The index's variance over the step just taken is a + lambda b. Each cell sums 1, a, b, and what
// the change of the weights added to the index, by its level at the middle of the step.
template <class R, class T>
LSV_STAGE void bin_covariances(const Step<T> &s, int step, i64 i, const Particle<R> *p, R *events,
                               Bins &bins) {
  const IndexView<T> index = index_view(s, step);
  R cell[VECTORS<R>], units[4][VECTORS<R>];
  LSV_EACH_VECTOR(v) {
    const i64 at = i + v * LANES<R>;
    R deviation[MOST_ASSETS], sum = R{}, total = R{}, a = R{};
    R drift = all<R>(index.step.offset_change);
    for (int k = 0; k < s.asset_count; k++) {
      const Member<T> member = index.member[k];
      const R before = load<R>(row_of(s, index.layout.recording_row + k, at));
      const R term = index.term(T(0.5) * (before + load<R>(row_of(s, s.assets[k].row, at))));
      sum += member.weight * term;
      drift += member.weight_change * term;
      deviation[k] = member.weight * root(load<R>(row_of(s, s.assets[k].step_variance_row, at)));
      if (!index.layout.is_cross) deviation[k] *= term;
      R earlier = R{};
      for (int other = 0; other < k; other++)
        earlier += s.spot_correlation[k * s.asset_count + other] * deviation[other];
      a += deviation[k] * (deviation[k] + T(2) * earlier);
      total += deviation[k];
    }
    const R x = index.position(sum), scale = all<R>(index.step.units);
    const R per_level = index.layout.is_cross ? scale : scale * exponential(T(-2) * x);
    const T most = T(INDEX_BIN_MOST_UNITS);
    cell[v] = cell_of<T>(z_in_frame(x, index.step.center, index.step.inverse_width), index.layout.cells);
    units[0][v] = all<R>(T(1));
    units[1][v] = capped(a * per_level, most, p[v].live, events);
    units[2][v] = capped((total * total - a) * per_level, most, p[v].live, events);
    units[3][v] = capped(drift * scale, most, p[v].live, events);
  }
  bins.add<4>(cell, units, s.count - i);
}

// Between each two strikes of one level: the number of paths, twice, and the sum of e^x.
template <class R, class T>
LSV_STAGE void bin_level_by_strike(const Step<T> &s, int step, i64 i, int level, const R *x,
                                   const Particle<R> *p, R *events, Bins &bins) {
  const int *first = s.first_level_strike + step * (s.asset_count + 1) + level;
  R below[VECTORS<R>], units[3][VECTORS<R>];
  LSV_EACH_VECTOR(v) {
    below[v] = all<R>(T(first[0] - s.first_strike[step]));
    for (int k = first[0]; k < first[1] - 1; k++)
      below[v] = where(x[v] > s.strikes[k], below[v] + T(1), below[v]);
    units[0][v] = all<R>(T(1));
    units[1][v] = all<R>(T(STRIKE_BIN_SCALE));
    units[2][v] = capped(T(STRIKE_BIN_SCALE) * exponential(x[v]), T(STRIKE_BIN_MOST_UNITS),
                         p[v].live, events);
  }
  bins.add<3>(below, units, s.count - i);
}

template <class R, class T>
LSV_STAGE void record_index(const Step<T> &s, int step, i64 i, const Particle<R> *p, R *events,
                            Bins &bins, Bins &strike_bins) {
  IndexView<T> index = index_view(s, step);
  if (index.layout.recording == COVARIANCES) return bin_covariances(s, step, i, p, events, bins);
  for (int level = 0; level <= s.asset_count; level++) {
    const T *row = row_of(s, index.layout.recording_row + 2 * level, i);
    R cell[VECTORS<R>], units[1][VECTORS<R>], x[VECTORS<R>];
    LSV_EACH_VECTOR(v) {
      cell[v] = load<R>(row + v * LANES<R>) + T(level * index.layout.cells);
      units[0][v] = capped(index.step.units * load<R>(row + s.stride + v * LANES<R>),
                           T(INDEX_BIN_MOST_UNITS), p[v].live, events);
    }
    bins.add<1>(cell, units, s.count - i);

    const int *first = s.first_level_strike + step * (s.asset_count + 1) + level;
    if (first[0] == first[1]) continue;
    // The weights at the end of a step are those of the next, so there is a row for the horizon.
    if (level == s.asset_count) locate_index(s, index_view(s, step + 1), i, x);
    else LSV_EACH_VECTOR(v) x[v] = load<R>(row_of(s, s.assets[level].row, i + v * LANES<R>));
    bin_level_by_strike(s, step, i, level, x, p, events, strike_bins);
  }
}
