// One step of one tile of particles: the noise, each component in turn, then the collectors.

template <int KIND = 0, class R, class T>
LSV_STAGE void move_any_factor(const Step<T> &s, const Asset &asset, int step, i64 i,
                                const R *normal, const R *second_normal, Particle<R> *p) {
  if constexpr (FactorKind<KIND, T>::KNOWN) {
    if (asset.factor_kind != KIND)
      return move_any_factor<KIND + 1>(s, asset, step, i, normal, second_normal, p);
    typedef typename FactorKind<KIND, T>::Coefficients Coefficients;
    const auto *row = (const Coefficients *)(coefficients_of(s, step) + asset.factor_coefficients);
    const Coefficients c = *row;
    LSV_EACH_VECTOR(v) {
      const FactorState<T> state{row_of(s, asset.row + 1, i + v * LANES<R>), s.stride, asset.modes,
                                 (const T *)(row + 1)};
      const R second = asset.second_channel == NONE ? R{} : second_normal[v];
      p[v].factor = move_factor(c, state, normal[v], second);
    }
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
}

// `bins` are aimed at bins_of(step), and `strike_bins` at strike_bins_of(step).
template <bool JOINT, class R, class T>
LSV_INLINE void take_step(const Step<T> &s, int step, i64 i, R *events, Bins &bins,
                          Bins &strike_bins) {
  R normal[JOINT ? MOST_CHANNELS : 4][VECTORS<R>];
  Particle<R> p[VECTORS<R>];
  LSV_EACH_VECTOR(v) p[v].live = live_lanes<T>(s.count - i - v * LANES<R>);
  draw_step<JOINT, R>(s, step, i, true, normal);
  for (int number = 0; number < (JOINT ? s.asset_count : 1); number++)
    move_asset<JOINT>(s, number, step, i, normal, p, events);

  if (s.variance_bins) bin_variance<JOINT>(s, step, i, p, events, bins);
  if (s.gain_bins) bin_gains(s, step, i, p, events, bins);
  if (strikes_at(s, step)) bin_by_strike<JOINT>(s, step, i, p, events, strike_bins);
  if (s.barrier_count) watch_barriers<JOINT, R>(s, step, i);
  if (s.fixed) keep_fixings<R>(s, step, i);
  if (s.instructions) run_program<R>(s, step, i);
}
