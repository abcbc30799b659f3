// The argument of the kernel that moves the particles. A rule or a collector that is not in use
// leaves its pointers null. A row "for each step" is found by the step's number in the whole grid.

// Tables and bins reach to |z| <= REACH, with z = (x - center) / width.
constexpr int REACH = 8;
// A GPU thread keeps all the normals of a step, so their number is bounded: three for each asset
// and two for each short rate.
constexpr int MOST_ASSETS = 32;
constexpr int MOST_CHANNELS = 100;
// A row or a channel that is not there.
constexpr int NONE = -1;

// The first asset's state begins with these rows.
constexpr int X_ROW = 0;
constexpr int VARIANCE_ROW = 1;

// What the kernels count, in particle-steps.
enum Event { VIOLATED, TAMED, OUTSIDE, CAPPED, EVENTS };

// Where an asset's spot and factor keep their state, their coefficients and their noise.
struct Asset {
  int factor_kind;          // the number given to LSV_FACTOR
  int modes;                // the factor's rows of state after xi^2
  int row;                  // of x
  int variance_row;         // of xi^2; the modes follow
  int last_step_row;        // where the last step's bridge begins, or NONE
  int step_variance_row;    // the last step's variance, or NONE
  int spot_coefficients;    // within the step's coefficients
  int factor_coefficients;
  int first_cell;           // within the step's leverage table
  int cells;
  int factor_channel;       // the factor's driver B, or NONE
  int spot_channel;         // the part of the spot's noise that is orthogonal to B
  int held_channel;         // the noise that a half-step holds back, or NONE
  int second_channel;       // the factor's second normal, or NONE
};

// Where a short rate keeps its own.
struct Rate {
  int row;                  // of y
  int integral_row;         // of the integral of r - f
  int coefficients;
  int channel;              // its driver; the next channel completes the integral
};

// What a step does to its independent normals. See brownian.h.
struct NoiseStep {
  int first_term;           // the terms of the Brownian bridge, where a block of steps begins
  int end_term;
  int loadings;             // where the step's Cholesky factor begins
};

// The frame of a table or of bins.
template <class T> struct Frame {
  T center;
  T inverse_width;
};

// The half-step holds back a variance of lowest_rung * (1, 2, 4, ... top_multiple).
template <class T> struct Ladder {
  T lowest_rung;
  T top_multiple;
};

// One side of a corridor. See barriers.h.
struct Barrier {
  int row;                  // of its survival, in the state
  int first_step;
  int end_step;
  int side;                 // 1 for a lower barrier, -1 for an upper one
  int touch;                // a Touch
  int first_leg;
  int end_leg;
};

// A barrier's level for one asset, in x, at the two ends of a step.
template <class T> struct Level {
  T before;
  T after;
};

// A row of the state to keep as a fixing.
struct Fixing {
  int source;
  int destination;
};

// One operation of a book's program. An operand k is register k, and ~k is constant k.
struct Instruction {
  int operation;            // an Operation of program.h
  int out;
  int a;
  int b;
  int c;
};

template <class T> struct Step {
  // The particles, and the steps to take.
  T *state;                 // rows of `stride` reals, padded to whole tiles
  i64 *events;              // by Event
  i64 count;
  i64 stride;
  i64 first;                // the number of the first particle in the whole run
  i64 replicate_size;       // particles in each independent replicate of the run
  int state_rows;
  int first_step;
  int end_step;
  int grid_steps;           // in the whole time grid

  // The system.
  int asset_count;
  int rate_count;           // none; the domestic rate; or that and the foreign one
  int coefficients_per_step;
  int factor_kind;          // the first asset's, by which a GPU chooses its kernel,
  int keeps_last_step;      // and whether the assets have a last_step_row
  const Asset *assets;
  const Rate *rates;
  const T *coefficients;    // a row for each step

  // The noise.
  u64 seed;
  u32 stream;
  int antithetic;
  int channels;
  int idle_channels;        // a bit for each of the first four that nothing reads
  int bridged_count;        // how many channels Sobol points steer
  int bridge_row;           // of the state: the first of those that bridge_of reads
  const NoiseStep *noise_steps;
  const T *loadings;        // lower triangles by rows, or null for independent channels
  const int *bridged_channels;
  const T *bridge_steps;    // a BridgeStep for each step
  const int *term_knots;    // each term of the bridge: its knot's rank,
  const T *term_weights;    // and its weight
  const u32 *sobol;         // for each dimension: MIRROR points, then 32 direction numbers
  const u32 *sobol_shifts;  // (replicates, dimensions)
  int sobol_dimensions;

  // The leverage rule.
  int cells_per_step;       // of all assets; 0 if every step reads the same table
  const T *table;           // per cell: L at z = 0, dL/dz, smoothed dL/dx, curvature term
  const T *frames;          // a Frame for each step and asset
  const T *psi;             // each particle's own E[xi^2 | X], by whose root L is divided
  const T *ladder;          // a Ladder for each step
  T *sources;               // two rows: the half-step position, the multiple of the lowest rung

  // Currencies and a local correlation. quanto.h and local_correlation.h have the structs.
  int drift_count;
  int records_index;        // whether local_correlation_bins.h takes the place of the collectors
  const int *drifts;        // a QuantoDrift for each
  const T *drift_loadings;  // and its QuantoLoading
  const T *forecasts;       // a Forecast for each step and asset
  const int *index;         // an IndexLayout, or null for a constant correlation
  const T *index_steps;     // a row for each time of the grid
  const T *correlation_table;     // per step and cell: lambda at z = 0, its slope, and padding to 4
  const int *first_level_strike;  // as first_strike, for each step and watched level

  // Collector: bins of the first asset. Sums are fixed-point integers.
  int bin_cells;
  int sums_per_cell;
  i64 *variance_bins;       // (cells, sums), by the position after the step; see collectors.h
  i64 *gain_bins;           // (replicates, steps, cells), by the position before the step
  const T *binning;         // a Binning for each step

  // Collector: European options on the first asset.
  const int *first_strike;  // for each step and one more; the strikes that expire at its end
  const T *strikes;         // in x, rising within a step, and ending with infinity
  i64 *strike_bins;         // (replicates, strikes, 3), for the paths just below each strike

  // Collector: survival between barriers.
  int barrier_count;
  int leg_count;
  const Barrier *barriers;
  const int *leg_assets;
  const T *leg_overlaps;    // how far a leg's bridge repeats the earlier legs', from 0 to 1
  const T *levels;          // a Level for each step and leg
  const T *spot_correlation;  // (assets, assets)

  // Collector: fixings.
  const int *first_fixing;  // for each step and one more; the rows kept at its end
  const Fixing *fixings;
  T *fixed;                 // rows of `stride` reals

  // Collector: a book's program.
  const int *first_instruction;  // for each step and one more; those that run at its end
  const Instruction *instructions;
  const double *constants;
  double *registers;        // rows of `stride`
  int alive_row;            // of the state: 0 on a path that no trade needs any more; or NONE

  // Set by the backend.
  i64 slice;                // particles that go through all the steps together
  int register_rows;        // how many `registers` has
  int first_block;          // on a GPU: the blocks of the launch that take this run
  int blocks;
  int shared_size;          // on a GPU: the bins' integers, if they fit in a block's memory
  T *normals;               // for lsv_normals alone: a row for each channel
};

template <class T> LSV_INLINE T *row_of(const Step<T> &s, int row, i64 i) {
  return s.state + row * s.stride + i;
}

template <class T> LSV_INLINE const T *coefficients_of(const Step<T> &s, int step) {
  return s.coefficients + (i64)step * s.coefficients_per_step;
}

// A loop over the vectors of a tile. A CPU overlaps the turns of a short loop, where a single long
// one would wait on its own chain of results. On a GPU it has one turn.
#define LSV_EACH_VECTOR(v) LSV_KEEP_LOOP for (int v = 0; v < VECTORS<R>; v++)

template <class R, class T> LSV_INLINE R clamp(R x, T low, T high) {
  return lesser(greater(x, all<R>(low)), all<R>(high));
}
