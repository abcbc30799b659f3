// From the leverage at the nodes to the table that the spot's step reads, in float64. One CPU
// thread or one GPU block makes a table. The NumPy twin is gpu_lsv/backends/numpy/tables.py.

struct Tabulation {
  double step_length;       // 0 gives the Euler step: no slope and no bend
  double width;             // of the table's frame
  double scale;             // takes the leverage to the unit of the state
};

// The leverage at z, linear between the nodes and flat outside.
LSV_INLINE double leverage_at(const double *leverage, const double *nodes, int cells, double z) {
  z = clamp(z, (double)-REACH, (double)REACH);
  const int c = (int)cell_of<double>(z, cells);
  return leverage[c] + (leverage[c + 1] - leverage[c]) * (z - nodes[c]) / (nodes[c + 1] - nodes[c]);
}

// A cell's row: its line, then L' and L (L'' - L') / 4 for a log-price.
template <class T>
LSV_INLINE void tabulate(const Tabulation t, const double *leverage, const double *local_vol,
                         const double *nodes, int cells, T *__restrict__ table) {
  // Three points sqrt(1.5 h) sigma apart average L over the step as the Gaussian does. Differences
  // across that stride, which is at least a cell, stay sound when L is rough.
  const double stride_per_vol = root(1.5 * t.step_length) / t.width;
  LSV_EACH_INDEX(c, cells) {
    const double size = nodes[c + 1] - nodes[c], gradient = (leverage[c + 1] - leverage[c]) / size;
    double slope = 0, bend = 0;
    if (t.step_length > 0) {
      const double stride = greater(0.5 * (local_vol[c] + local_vol[c + 1]) * stride_per_vol, size);
      const double middle = 0.5 * (nodes[c] + nodes[c + 1]), per_x = 1 / (t.width * stride);
      const double below = leverage_at(leverage, nodes, cells, middle - stride);
      const double above = leverage_at(leverage, nodes, cells, middle + stride);
      const double here = 0.5 * (leverage[c] + leverage[c + 1]);
      slope = 0.5 * (above - below) * per_x;
      bend = 0.25 * here * ((above + below - 2 * here) * per_x * per_x - slope);
    }
    table[4 * c] = (T)(t.scale * (leverage[c] - gradient * nodes[c]));
    table[4 * c + 1] = (T)(t.scale * gradient);
    table[4 * c + 2] = (T)(t.scale * slope);
    table[4 * c + 3] = (T)(t.scale * t.scale * bend);
  }
}

// The tables of one asset's frozen leverage, for every step of a grid.
template <class T> struct Tabulate {
  i64 count;                // of steps
  int cells;
  int first_cell;           // the asset's, within a step's table
  int cells_per_step;
  const double *nodes;      // in z
  const int *slices;        // the leverage's slice that holds in each step
  const double *leverage;   // (slices, nodes)
  const double *local_vol;  // (slices, nodes)
  const Tabulation *tabulations;
  T *table;
};

template <class T> LSV_INLINE void tabulate_step(const Tabulate<T> &t, i64 step) {
  const i64 slice = (i64)t.slices[step] * (t.cells + 1);
  tabulate(t.tabulations[step], t.leverage + slice, t.local_vol + slice, t.nodes, t.cells,
           t.table + 4 * (step * t.cells_per_step + t.first_cell));
}
