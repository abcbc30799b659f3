// The step on a GPU. A thread takes both particles of an antithetic pair, on one draw of the noise.
// gpu_lsv/backends/cuda/runs.py gives a launch the most special kernel that serves all its runs.

// The run that this block belongs to: the last that does not begin after it.
LSV_INLINE const Step<Real> &run_of_block(const Runs &runs) {
  const Step<Real> *steps = (const Step<Real> *)runs.steps;
  int low = 0;
  for (int high = runs.count; high - low > 1;) {
    const int middle = (low + high) / 2;
    (steps[middle].first_block <= (int)blockIdx.x ? low : high) = middle;
  }
  return steps[low];
}

// body(i) for each of this thread's leaders, among the particles of a slice from `begin` to `end`.
template <class Body> LSV_INLINE void each_pair(i64 begin, i64 end, Body body) {
  const u32 count = (u32)(end - begin);
  for (u32 pair = threadIdx.x, k; (k = pair + pair / MIRROR * MIRROR) < count; pair += blockDim.x)
    body(begin + k);
}

// body(begin, end) for each of this block's slices, cut where a replicate ends.
template <class Body> LSV_INLINE void each_part(const Step<Real> &s, Body body) {
  const i64 block = blockIdx.x - s.first_block;
  for (i64 slice = block * s.slice; slice < s.count; slice += s.blocks * s.slice) {
    const i64 end_of_slice = lesser(slice + s.slice, s.count);
    for (i64 begin = slice, end; begin < end_of_slice; begin = end)
      body(begin, end = end_of_part(s, begin, end_of_slice));
  }
}

// A slice is short enough for a float to count them exactly.
LSV_INLINE void add_events(const Step<Real> &s, const Real *seen) {
  LSV_UNROLL
  for (int e = 0; e < EVENTS; e++)
    if (seen[e] > 0) add_shared(s.events + e, (i64)seen[e]);
}

LSV_INLINE bool is_needed(const Step<Real> &s, i64 i) {
  return i < s.count && (!ends_paths(s) || *row_of(s, s.alive_row, i) != 0);
}

// Any run. A block takes a slice of the particles through all the steps.
template <bool JOINT> LSV_INLINE void take_steps(const Runs &runs) {
  extern __shared__ i64 block_bins[];
  constexpr int CHANNELS = JOINT ? MOST_CHANNELS : 4;
  const Step<Real> &s = run_of_block(runs);
  const Span span = span_of(runs, s);
  each_part(s, [&](i64 begin, i64 end) {
    for (int step = span.first; step < span.end; step++) {
      Bins bins{bins_of(s, step, begin), block_bins, s.shared_size};
      const int strike_sums = 3 * strikes_at(s, step);
      Bins strike_bins{strike_bins_of(s, step, begin), block_bins + s.shared_size,
                       strike_sums <= LSV_STRIKE_SUMS ? strike_sums : 0};
      Real seen[EVENTS] = {};
      bins.open();
      strike_bins.open();
      each_pair(begin, end, [&](i64 leader) {
        Real drawn[CHANNELS][1], normal[CHANNELS][1];
        const bool draws = is_needed(s, leader) || is_needed(s, leader + MIRROR);
        LSV_KEEP_LOOP
        for (i64 i = leader; i < lesser(leader + TILE, end); i += MIRROR) {
          if (draws && (i == leader || !s.antithetic)) draw_step<JOINT, Real>(s, step, i, true, drawn);
          if (!is_needed(s, i)) {
            run_program<Real>(s, step, i);
            continue;
          }
          const Real sign = i != leader && s.antithetic ? -1 : 1;
          for (int c = 0; c < (JOINT ? s.channels : 4); c++)
            normal[c][0] = is_idle(s, c) ? 0 : sign * drawn[c][0];
          Particle<Real> p;
          move_particles<JOINT>(s, step, i, normal, &p, seen);
          record<JOINT>(s, step, i, &p, seen, bins, strike_bins);
        }
      });
      bins.close();
      strike_bins.close();
      add_events(s, seen);
    }
  });
}

// A copy of a run of one asset under antithetic noise, in which the compiler knows the factor, the
// rows and the channels, and so drops every test of them.
template <int KIND> LSV_INLINE Step<Real> specialised(const Step<Real> &given, Asset &asset) {
  Step<Real> s = given;
  asset = given.assets[0];
  asset.factor_kind = KIND;
  asset.row = X_ROW;
  asset.variance_row = VARIANCE_ROW;
  asset.last_step_row = asset.step_variance_row = NONE;
  asset.spot_coefficients = asset.first_cell = 0;
  asset.factor_coefficients = sizeof(Spot<Real>) / sizeof(Real);
  s.assets = &asset;
  s.asset_count = s.antithetic = 1;
  s.channels = 4;
  constexpr int HELD = 1 << 2, SECOND = 1 << 3;
  s.idle_channels = HELD | (KIND == HESTON ? SECOND : given.idle_channels & SECOND);
  s.psi = s.ladder = nullptr;
  s.gain_bins = s.strike_bins = nullptr;
  return s;
}

// What every particle reads in a step of Heston's calibration. In shared memory it takes no register
// to find, and comes four numbers at a time.
struct alignas(16) StepConstants {
  Spot<Real> spot;
  Heston<Real> factor;
  Frame<Real> frame;
  Binning<Real> binning;
  const Real *table, *coefficients;
  i64 begin;                // the block's first particle
};
static_assert(sizeof(StepConstants) <= LSV_CONSTANT_SUMS * sizeof(i64), "no room before the bins");

// One step of a calibration, whose only collector is the variance bins, in shared memory.
template <int KIND> LSV_INLINE void take_calibration_step(const Runs &runs) {
  extern __shared__ i64 block_memory[];
  const Step<Real> &given = run_of_block(runs);
  const Span span = span_of(runs, given);
  if (span.first >= span.end) return;
  const int step = span.first;

  StepConstants *c = (StepConstants *)__builtin_assume_aligned(block_memory, 16);
  const i64 begin = (blockIdx.x - given.first_block) * given.slice;
  const u32 count = (u32)greater(lesser(given.slice, given.count - begin), 0ll);
  if (threadIdx.x == 0) {
    c->begin = begin;
    c->frame = ((const Frame<Real> *)given.frames)[step];
    c->binning = ((const Binning<Real> *)given.binning)[step];
    c->table = given.table + 4 * (i64)step * given.cells_per_step;
    c->coefficients = coefficients_of(given, step);
    if (KIND == HESTON) {
      c->spot = *(const Spot<Real> *)c->coefficients;
      c->factor = *(const Heston<Real> *)((const Spot<Real> *)c->coefficients + 1);
    }
  }
  Bins bins{nullptr, block_memory + LSV_CONSTANT_SUMS, given.shared_size, true};
  Real seen[EVENTS] = {};
  bins.open();
  each_pair(0, count, [&](u32 place) {
    // In `s` this step is the first of the grid. It is read anew for each pair, to spare registers.
    Asset asset;
    Step<Real> s = specialised<KIND>(given, asset);
    s.table = c->table;
    s.coefficients = KIND == HESTON ? (const Real *)c : c->coefficients;
    s.frames = (const Real *)&c->frame;
    s.binning = (const Real *)&c->binning;
    const i64 leader = (c->begin + place) & ~(i64)MIRROR;  // as it was, but now the compiler knows
    Real normal[4][1] = {};
    draw_block(s, step, 0, (s.first + leader) & ~(i64)MIRROR, 15 & ~s.idle_channels, normal);
    LSV_UNROLL
    for (int k = 0; k < 2; k++)
      if (s.bridged_count) follow_bridge(given, step, leader, k, true, bridge_of(s, k, leader), normal[k]);
    LSV_UNROLL
    for (int half = 0; half < 2; half++) {
      const i64 i = leader + half * MIRROR;
      if (half && place + MIRROR >= count) break;
      Particle<Real> p;
      p.live = 1;
      move_asset<false>(s, 0, 0, i, normal, &p, seen);
      bin_variance<false>(s, 0, i, &p, seen, bins);
      LSV_UNROLL
      for (int c = 0; c < 4; c++) normal[c][0] = -normal[c][0];
    }
  });
  bins.target = given.variance_bins;  // read only now, which leaves the loop its registers
  bins.close();
  add_events(given, seen);
}

// Heston under a frozen leverage, with no bins. A pair's state stays in registers through all the
// steps, and goes to memory only where a barrier, a fixing or the program reads it.
LSV_INLINE void take_pricing_steps(const Runs &runs) {
  enum { LAST_STEP_ROW = VARIANCE_ROW + 1, STEP_VARIANCE_ROW, ROWS };
  const Step<Real> &s = run_of_block(runs);
  const Span span = span_of(runs, s);
  Asset asset;
  Step<Real> own = specialised<HESTON>(s, asset);
  asset.last_step_row = LAST_STEP_ROW;
  asset.step_variance_row = STEP_VARIANCE_ROW;
  own.stride = 1;
  each_part(s, [&](i64 begin, i64 end) {
    each_pair(begin, end, [&](i64 leader) {
      Real state[2][ROWS] = {}, bridge[2] = {}, seen[EVENTS] = {};
      bool needed[2];
      LSV_UNROLL
      for (int k = 0; k < 2; k++) {
        state[k][X_ROW] = *row_of(s, X_ROW, leader + k * MIRROR);
        state[k][VARIANCE_ROW] = *row_of(s, VARIANCE_ROW, leader + k * MIRROR);
        needed[k] = is_needed(s, leader + k * MIRROR);
        if (own.bridged_count) bridge[k] = *bridge_of(s, k, leader);
      }
      for (int step = span.first; step < span.end; step++) {
        Real normal[4][1] = {};
        if (needed[0] || needed[1]) {
          draw_block(own, step, 0, own.first + leader, 1 | 2, normal);
          LSV_UNROLL
          for (int k = 0; k < 2; k++)
            if (own.bridged_count) follow_bridge(own, step, leader, k, true, bridge + k, normal[k]);
        }
        const bool is_read = own.barrier_count || own.fixed || has_instructions(own, step);
        LSV_UNROLL
        for (int k = 0; k < 2; k++) {
          Particle<Real> p;
          p.live = 1;
          own.state = state[k];
          if (needed[k]) move_asset<false>(own, 0, step, 0, normal, &p, seen);
          normal[0][0] = -normal[0][0], normal[1][0] = -normal[1][0];
          if (!is_read && step + 1 < span.end) continue;
          const i64 i = leader + k * MIRROR;
          *row_of(s, X_ROW, i) = state[k][X_ROW];
          *row_of(s, VARIANCE_ROW, i) = state[k][VARIANCE_ROW];
          if (!own.keeps_last_step) continue;
          if (own.barrier_count) *row_of(s, LAST_STEP_ROW, i) = state[k][LAST_STEP_ROW];
          *row_of(s, STEP_VARIANCE_ROW, i) = state[k][STEP_VARIANCE_ROW];
        }
        if (!is_read) continue;
        LSV_KEEP_LOOP
        for (i64 i = leader; i < lesser(leader + TILE, end); i += MIRROR)
          watch_paths<false, Real>(s, step, i);
        LSV_UNROLL
        for (int k = 0; k < 2; k++) needed[k] = is_needed(s, leader + k * MIRROR);
      }
      LSV_UNROLL
      for (int k = 0; k < 2; k++)
        if (own.bridged_count) *bridge_of(s, k, leader) = bridge[k];
      add_events(s, seen);
    });
  });
}
