// One step of one tile of particles: draw_step gives the noise, move_particles moves each component
// in turn, and `record` runs the collectors. cpu.cpp and cuda_steps.h call the three.

// cpu_heston.h has a version of its own.
template <class Coefficients, class R, class T>
LSV_INLINE void move_factors(const Coefficients &c, FactorState<T> state, const R *normal,
                             const R *second_normal, bool takes_second, Particle<R> *p) {
  LSV_EACH_VECTOR(v) {
    p[v].factor = move_factor(c, state, normal[v], takes_second ? second_normal[v] : R{});
    state.variance += LANES<R>;
  }
}

template <int KIND = 0, class R, class T>
LSV_STAGE void move_any_factor(const Step<T> &s, const Asset &asset, int step, i64 i,
                                const R *normal, const R *second_normal, Particle<R> *p) {
  if constexpr (FactorKind<KIND, T>::KNOWN) {
    if (asset.factor_kind != KIND)
      return move_any_factor<KIND + 1>(s, asset, step, i, normal, second_normal, p);
    typedef typename FactorKind<KIND, T>::Coefficients Coefficients;
    const auto *row = (const Coefficients *)(coefficients_of(s, step) + asset.factor_coefficients);
    const Coefficients c = *row;
    const FactorState<T> state{row_of(s, asset.variance_row, i), s.stride, asset.modes, (const T *)(row + 1)};
    move_factors(c, state, normal, second_normal, asset.second_channel != NONE, p);
  }
}

template <bool JOINT, class R, class T>
LSV_STAGE void move_asset(const Step<T> &s, int number, int step, i64 i, R (*normal)[VECTORS<R>],
                           Particle<R> *p, R *events) {
  const Asset asset = s.assets[number];
  const Frame<T> frame = ((const Frame<T> *)s.frames)[(i64)step * s.asset_count + number];
  const Spot<T> spot = *(const Spot<T> *)(coefficients_of(s, step) + asset.spot_coefficients);
  const T *table = s.table + 4 * ((i64)step * s.cells_per_step + asset.first_cell);
  const R *factor_normal = normal[JOINT && asset.factor_channel != NONE ? asset.factor_channel : 0];
  const R *spot_normal = normal[JOINT ? asset.spot_channel : 1];
  const R *held_normal = normal[JOINT && asset.held_channel != NONE ? asset.held_channel : 2];
  const R *second_normal = normal[JOINT && asset.second_channel != NONE ? asset.second_channel : 3];

  LSV_EACH_VECTOR(v)
    locate(load<R>(row_of(s, asset.row, i + v * LANES<R>)), frame, asset.cells, p[v], events);
  move_any_factor(s, asset, step, i, factor_normal, second_normal, p);
  LSV_EACH_VECTOR(v) read_table(table, p[v]);
  const bool takes_returns = asset.factor_kind == PATH_DEPENDENT;
  Pending<R> pending[VECTORS<R>];
  if (takes_returns) refine_increments(s, asset, step, i, factor_normal, p, pending);
  if (JOINT && s.rate_count) move_rates<R>(s, step, i, normal, p);
  // A CPU pays for the rare branches in registers, so it has a version without them.
  if (VECTORS<R> > 1 && !s.psi && !s.ladder) {
    LSV_EACH_VECTOR(v)
      move_spot<JOINT, false>(s, asset, spot, step, i + v * LANES<R>, spot_normal[v], held_normal[v],
                              p[v], events);
  } else {
    LSV_EACH_VECTOR(v)
      move_spot<JOINT, true>(s, asset, spot, step, i + v * LANES<R>, spot_normal[v], held_normal[v],
                             p[v], events);
  }
  if (takes_returns) feed_returns<JOINT>(s, asset, step, i, p, pending);
}

template <class T> LSV_INLINE bool has_instructions(const Step<T> &s, int step) {
  return s.instructions && s.first_instruction[step] < s.first_instruction[step + 1];
}

// Whether a path that no trade needs any more may be left where it is. Its state then means nothing.
template <class T> LSV_INLINE bool ends_paths(const Step<T> &s) {
  return s.instructions && s.alive_row != NONE && !s.fixed && !s.bin_cells && !s.strike_bins &&
         !s.psi && !s.ladder;
}

template <bool JOINT, class R, class T>
LSV_INLINE void move_particles(const Step<T> &s, int step, i64 i, R (*normal)[VECTORS<R>],
                               Particle<R> *p, R *events) {
  LSV_EACH_VECTOR(v) p[v].live = live_lanes<T>(s.count - i - v * LANES<R>);
  if (ends_paths(s)) LSV_EACH_VECTOR(v) p[v].live *= load<R>(row_of(s, s.alive_row, i + v * LANES<R>));
  if (JOINT && (s.drift_count || s.index)) couple_assets<R>(s, step, i, normal);
  for (int number = 0; number < (JOINT ? s.asset_count : 1); number++)
    move_asset<JOINT>(s, number, step, i, normal, p, events);
}

// The collectors that work path by path.
template <bool JOINT, class R, class T> LSV_INLINE void watch_paths(const Step<T> &s, int step, i64 i) {
  if (s.barrier_count) watch_barriers<JOINT, R>(s, step, i);
  if (s.fixed) keep_fixings<R>(s, step, i);
  if (s.instructions) run_program<R>(s, step, i);
}

// `bins` are aimed at bins_of(step), and `strike_bins` at strike_bins_of(step).
template <bool JOINT, class R, class T>
LSV_INLINE void record(const Step<T> &s, int step, i64 i, const Particle<R> *p, R *events,
                       Bins &bins, Bins &strike_bins) {
  if (JOINT && s.records_index) return record_index(s, step, i, p, events, bins, strike_bins);
  if (s.variance_bins) bin_variance<JOINT>(s, step, i, p, events, bins);
  if (s.gain_bins) bin_gains(s, step, i, p, events, bins);
  if (strikes_at(s, step)) bin_by_strike<JOINT>(s, step, i, p, events, strike_bins);
  watch_paths<JOINT, R>(s, step, i);
}

// The normals that the first step will take, for factors that are written as array code.
template <class R, class T> LSV_INLINE void write_normals(const Step<T> &s, i64 i) {
  R normal[MOST_CHANNELS][VECTORS<R>];
  draw_step<true, R>(s, s.first_step, i, false, normal);
  if (s.drift_count || s.index) couple_assets<R>(s, s.first_step, i, normal);
  for (int c = 0; c < s.channels; c++)
    if (!is_idle(s, c))
      LSV_EACH_VECTOR(v) store(s.normals + c * s.stride + i + v * LANES<R>, normal[c][v]);
}
