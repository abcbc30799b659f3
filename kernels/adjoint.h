// The reverse sweep through one asset's steps, over a tape of a batch of paths. docs/adjoint.md has
// the method, and the NumPy twin is gpu_lsv/backends/numpy/adjoint.py.
//
// No factor depends on the spot, so x alone carries an adjoint. By Ito's formula for the integral
// of dx / L, a move psi(x) of ln L moves the end of a step of variance v by
//
//   b[psi] = psi (dx - v (1 + l) / 2) - psi' v / 2,    with l = (ln L)',
//
// where all is read midway, and grows over the second half of the step. A move of the start is the
// case psi = l, so it grows by exp(b[l]) over the whole.

// Cells of the bins. The coarse hats that the calibration is swept on span HAT_CELLS on each side.
constexpr int SWEEP_CELLS = 128;
constexpr int HAT_CELLS = 8;
constexpr int HATS = SWEEP_CELLS / HAT_CELLS + 1;
// A step that changes ln L by more than this is past its expansion, as the forward step is.
constexpr int MOST_LOG_GROWTH = 2;
constexpr int MOST_SWEEP_UNITS = 1 << 30;

// The rows of the tape that hold the program's derivatives at the end of a step, or NONE.
struct Seeds {
  int by_x;
  int by_variance;
  int by_bridge_start;
  int block;                // the number of the block of steps that this one is in
  int ends_block;
};

// A barrier's leg on this asset, in one step. See adjoint_barriers.h.
template <class T> struct Leg {
  T side;                   // 1 for a lower barrier, -1 for an upper one, 0 while it is not watched
  T before;                 // its level in x, at the two ends of the step
  T after;
  T per_stock;              // e^-x at the level
};

// If the program reads the leg at the end of the step, these are rows of the tape; if not, NONE.
struct LegRows {
  int gap;                  // the least distance from the barrier so far
  int closest_step;         // and the step in which that was
  int seed;                 // the derivative by the gap
  int first_draw;           // where the step's draws begin; it is never NONE
};

// How the foreign rate's drift, -rho L xi dt, acts on that rate and on x. See rates.h.
template <class T> struct Quanto {
  T decay;
  T duration;
  T load;
  T integral_load;
};

template <class T> struct Sweep {
  i64 count;                // whole tiles
  i64 stride;
  int steps;

  // The tape begins with `rows_per_time` rows for each time. These are the places among them.
  T *tape;
  int rows_per_time;
  int x_row;
  int variance_row;
  int bridge_start_row;
  int domestic_row;         // the integral of r - f, or NONE
  int foreign_row;

  const Seeds *seeds;
  const T *frames;          // a Frame for each step
  const T *slopes;          // per step and cell: l, its rise in the cell, l' + l^2 + l, the cell
  const T *quantos;         // a Quanto for each step, or null
  T *adjoint;               // rows: of x for the trade, of x for its hedge, of the foreign rate,
                            // and for each leg a gap or its adjoint, and its closest step
  int leg_count;
  const T *legs;            // a Leg for each step and leg
  const LegRows *leg_rows;  // likewise
  const T *draws;           // standard exponentials: DRAWS of them, and a tile more
  i64 first;                // the number of the first path in the whole run

  // The hedge: vanillas at the end of each block.
  const T *hedge;           // per block and cell: their slope in x, as a line in the cell's number
  T *hedge_seeds;           // a row for each block

  // What the sweep gives. Without bins it gives the responses, and without those too, the gaps.
  // A cell's first two sums are by ln L at its two nodes, net of the hedge. With barriers there are
  // two more: what those add to the adjoint of x, and that over e^x.
  i64 *bins;                // (steps, cells, sums)
  T scale;                  // fixed-point units
  T *responses;             // (blocks, HATS + 1) rows: x at the end by each hat, and by its start
  i64 *events;
};

template <class T> LSV_INLINE int sums_per_step(const Sweep<T> &s) {
  return SWEEP_CELLS * (s.leg_count ? 4 : 2);
}

template <class R, class T>
LSV_INLINE R taped(const Sweep<T> &s, int row, i64 i) { return load<R>(s.tape + row * s.stride + i); }

// The cell of x, and how many cells a unit of x is.
template <class R, class T> LSV_INLINE R sweep_cell(R x, const Frame<T> &frame, R &cells_per_x) {
  constexpr T HALF = SWEEP_CELLS / 2, STRETCH = HALF * T(REACH + 1) / T(REACH);
  const R far = (x - frame.center) * frame.inverse_width, z = clamp(far, T(-REACH), T(REACH));
  const R shrink = inverse(T(1) + magnitude(z));
  cells_per_x = where(z != far, R{}, STRETCH * frame.inverse_width * shrink * shrink);
  return clamp(HALF + STRETCH * z * shrink, T(0), T(SWEEP_CELLS) - T(0.001));
}

template <class R, class T> LSV_STAGE void seed_hedge(const Sweep<T> &s, int step, i64 i) {
  const int block = s.seeds[step].block, end = (step + 1) * s.rows_per_time;
  LSV_EACH_VECTOR(v) {
    const i64 at = i + v * LANES<R>;
    R unused, line[4];
    TableRows<R> rows;
    const R x = taped<R>(s, end + s.x_row, at);
    const R cell = sweep_cell(x, ((const Frame<T> *)s.frames)[step], unused);
    find_rows(cell, rows);
    load_row(s.hedge + 4 * SWEEP_CELLS * block, rows, line);
    R seed = line[0] + line[1] * (cell - line[3]);
    if (s.domestic_row != NONE) seed *= exponential(-taped<R>(s, end + s.domestic_row, at));
    store(s.hedge_seeds + block * s.stride + at, seed);
    store(s.adjoint + s.stride + at, load<R>(s.adjoint + s.stride + at) + seed);
  }
}

// A step as the sweep sees it.
template <class R> struct Link {
  R cell, cells_per_x;
  TableRows<R> rows;
  R move, variance;         // of x, less what the rates added
  R slope, fraction;        // l, and the place in the cell
  R growth;                 // of a move of x, over half the step
  R by_level;               // b[psi] for each unit of psi
};

template <class R, class T>
LSV_INLINE void read_links(const Sweep<T> &s, int step, i64 i, Link<R> *link, R *events) {
  const int start = step * s.rows_per_time, end = start + s.rows_per_time;
  const Frame<T> frame = ((const Frame<T> *)s.frames)[step];
  LSV_EACH_VECTOR(v) {
    const i64 at = i + v * LANES<R>;
    const R before = taped<R>(s, start + s.x_row, at), after = taped<R>(s, end + s.x_row, at);
    R move = after - before;
    if (s.domestic_row != NONE)
      move -= taped<R>(s, end + s.domestic_row, at) - taped<R>(s, start + s.domestic_row, at);
    if (s.foreign_row != NONE)
      move += taped<R>(s, end + s.foreign_row, at) - taped<R>(s, start + s.foreign_row, at);
    link[v].move = move;
    link[v].variance = taped<R>(s, end + s.variance_row, at);
    link[v].cell = sweep_cell(T(0.5) * (before + after), frame, link[v].cells_per_x);
    find_rows(link[v].cell, link[v].rows);
  }
  LSV_EACH_VECTOR(v) {
    Link<R> &own = link[v];
    R row[4];
    load_row(s.slopes + 4 * SWEEP_CELLS * (i64)step, own.rows, row);
    own.fraction = own.cell - row[3];
    own.slope = row[0] + row[1] * own.fraction;
    own.by_level = own.move - T(0.5) * own.variance * (T(1) + own.slope);
    const R exponent = own.slope * own.move - T(0.5) * own.variance * row[2];
    const R tamed = clamp(exponent, T(-MOST_LOG_GROWTH), T(MOST_LOG_GROWTH));
    events[TAMED] += where(tamed != exponent, all<R>(T(1)), R{});
    own.growth = exponential(T(0.5) * tamed);
  }
}

#include "adjoint_barriers.h"

// One step back for one tile. `bins` are aimed at the step's own.
template <class R, class T>
LSV_STAGE void sweep_step(const Sweep<T> &s, int step, i64 i, R *events, Bins &bins) {
  const Seeds seeds = s.seeds[step];
  const int start = step * s.rows_per_time, end = start + s.rows_per_time;
  Link<R> link[VECTORS<R>];
  Touched<R> touched[VECTORS<R>];
  R cell[VECTORS<R>], units[4][VECTORS<R>];
  const R one = all<R>(T(1));
  if (s.leg_count) sweep_barriers(s, step, i, touched);
  if (seeds.ends_block) seed_hedge<R>(s, step, i);
  read_links(s, step, i, link, events);
  LSV_EACH_VECTOR(v) {
    const Link<R> &own = link[v];
    const i64 at = i + v * LANES<R>;
    T *adjoint = s.adjoint + at;
    R trade = load<R>(adjoint), hedge = load<R>(adjoint + s.stride);
    if (seeds.by_x != NONE) trade += taped<R>(s, seeds.by_x, at);
    if (s.leg_count) trade += touched[v].by_end;
    const R net = (trade - hedge) * own.growth;
    R by_level = net * own.by_level, by_slope = T(-0.5) * net * own.variance;

    // What reads L without going through the end of the step.
    R direct = R{}, at_start = R{};
    if (seeds.by_variance != NONE) direct = T(2) * own.variance * taped<R>(s, seeds.by_variance, at);
    if (seeds.by_bridge_start != NONE) at_start = taped<R>(s, seeds.by_bridge_start, at);
    if (s.leg_count) {
      const Touched<R> &t = touched[v];
      at_start += t.by_start;
      direct += t.by_level;
      units[2][v] = capped((t.by_end + t.by_start) * s.scale, T(MOST_SWEEP_UNITS), one, events);
      units[3][v] = capped(t.per_stock * s.scale, T(MOST_SWEEP_UNITS), one, events);
    }
    if (s.bridge_start_row != NONE) {
      const R shift = taped<R>(s, end + s.bridge_start_row, at) - taped<R>(s, start + s.x_row, at);
      direct += at_start * (shift + own.slope * own.variance);
      by_slope += at_start * own.variance;
    }
    if (s.quantos) {
      const Quanto<T> c = ((const Quanto<T> *)s.quantos)[step];
      const R by_rate = load<R>(adjoint + 2 * s.stride);
      store(adjoint + 2 * s.stride, c.decay * by_rate - c.duration * net);
      direct += root(own.variance) * (c.integral_load * net - c.load * by_rate);
    }
    by_level += direct;
    trade = ((trade * own.growth) + direct * own.slope) * own.growth + at_start;
    store(adjoint, trade);
    store(adjoint + s.stride, hedge * own.growth * own.growth);

    const R right = (by_level * own.fraction + by_slope * own.cells_per_x) * s.scale;
    units[0][v] = capped(by_level * s.scale - right, T(MOST_SWEEP_UNITS), one, events);
    units[1][v] = capped(right, T(MOST_SWEEP_UNITS), one, events);
    cell[v] = own.cell;
  }
  if (s.leg_count) bins.add<4>(cell, units, s.count - i);
  else bins.add<2>(cell, units, s.count - i);
}

// One step back for a unit adjoint at the end of the block, with each path's sums kept apart.
template <class R, class T> LSV_STAGE void respond(const Sweep<T> &s, int step, i64 i, R *events) {
  const Seeds seeds = s.seeds[step];
  Link<R> link[VECTORS<R>];
  read_links(s, step, i, link, events);
  LSV_EACH_VECTOR(v) {
    const Link<R> &own = link[v];
    T *row = s.responses + seeds.block * (HATS + 1) * s.stride + i + v * LANES<R>;
    const R midway = seeds.ends_block ? own.growth : own.growth * load<R>(row + HATS * s.stride);
    const R by_level = midway * own.by_level;
    const R by_rise = T(-0.5 / HAT_CELLS) * midway * own.variance * own.cells_per_x;
    store(row + HATS * s.stride, midway * own.growth);
    LSV_KEEP_LOOP
    for (int hat = 0; hat < HATS; hat++, row += s.stride) {
      const R apart = own.cell * T(1.0 / HAT_CELLS) - T(hat), height = T(1) - magnitude(apart);
      const R found = by_level * height + where(apart < T(0), by_rise, -by_rise);
      store(row, where(height > T(0), found, R{}) + (seeds.ends_block ? R{} : load<R>(row)));
    }
  }
}
