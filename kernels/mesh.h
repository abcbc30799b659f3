// Cubic B-spline spreading onto a periodic mesh, and interpolation from it: the two ends of a
// kernel sum by FFT. A mesh has a power of two of nodes. The arithmetic is float64 for any state,
// since a narrow kernel is thousands of nodes from the origin.

struct Stencil {
  i64 node;  // the first of four, before wrapping
  double weight[4];
};

LSV_INLINE Stencil stencil_at(double position, double origin, double inverse_spacing) {
  double u = clamp((position - origin) * inverse_spacing, -1e15, 1e15);
  i64 below = (i64)u - (u < (double)(i64)u);
  double t = u - (double)below, r = 1 - t;
  return {below - 1,
          {r * r * r * (1.0 / 6), 2.0 / 3 - t * t * (1 - 0.5 * t), 2.0 / 3 - r * r * (1 - 0.5 * r),
           t * t * t * (1.0 / 6)}};
}

template <class T> struct Spread {
  i64 count;
  const T *position;
  const T *weight;
  const T *multiple;        // of the lowest rung; read only if rungs > 1
  i64 *mesh;                // (rungs, nodes, 2): particles and weights in fixed point
  i64 *events;
  double origin;
  double inverse_spacing;
  double scale;             // the units that a particle adds
  double inverse_unit;      // of weight
  double cap;               // on the weight, in that unit
  int nodes;
  int rungs;
  int shared_size;          // on a GPU: the mesh's integers, if they fit in a block's memory
};

// add(address, units) is a plain or an atomic addition.
template <class T, class Add> LSV_INLINE void spread_at(const Spread<T> &m, i64 i, Add add) {
  Stencil s = stencil_at(m.position[i], m.origin, m.inverse_spacing);
  double w = m.weight[i] * m.inverse_unit;
  if (!(w <= m.cap)) {
    w = m.cap;
    add(m.events + CAPPED, 1);
  }
  if (s.node < 0 || s.node + 4 > m.nodes) add(m.events + OUTSIDE, 1);
  int rung = 0;
  while (rung + 1 < m.rungs && m.multiple[i] >= T(2 << rung)) rung++;
  LSV_UNROLL
  for (int k = 0; k < 4; k++) {
    i64 *node = m.mesh + 2 * ((i64)rung * m.nodes + ((s.node + k) & (m.nodes - 1)));
    add(node, (i64)(s.weight[k] * m.scale + 0.5));
    add(node + 1, (i64)(s.weight[k] * w * m.scale + 0.5));
  }
}

template <class T> struct Gather {
  i64 count;
  const T *position;
  const double *mesh;       // (2, nodes)
  double *sums;             // (2, count)
  double origin;
  double inverse_spacing;
  int nodes;
};

template <class T> LSV_INLINE void gather_at(const Gather<T> &m, i64 i) {
  Stencil s = stencil_at(m.position[i], m.origin, m.inverse_spacing);
  double density = 0, weighted = 0;
  LSV_UNROLL
  for (int k = 0; k < 4; k++) {
    i64 node = (s.node + k) & (m.nodes - 1);
    density += s.weight[k] * m.mesh[node];
    weighted += s.weight[k] * m.mesh[m.nodes + node];
  }
  m.sums[i] = density;
  m.sums[m.count + i] = weighted;
}
