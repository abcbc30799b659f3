// Cubic B-spline spreading onto a periodic mesh, and interpolation from it: the two ends of a
// kernel sum by FFT. A mesh has a power of two of nodes. A narrow kernel is thousands of nodes
// from the origin, so the node is found in float64. The rest is in the type of the state, since
// consumer GPUs run float64 up to 64 times slower.

template <class T> struct Stencil {
  i64 node;  // the first of four, before wrapping
  T weight[4];
};

template <class T>
LSV_INLINE Stencil<T> stencil_at(T position, double origin, double inverse_spacing) {
  constexpr double FARTHEST = 1e15;  // keeps the conversion to an integer defined
  const double u = clamp((position - origin) * inverse_spacing, -FARTHEST, FARTHEST);
  const i64 below = (i64)u - (u < (double)(i64)u);  // floor, which a baseline CPU has to call
  const T t = (T)(u - (double)below), r = 1 - t, sixth = T(1) / 6, half = T(0.5), peak = T(2) / 3;
  return {below - 1,
          {r * r * r * sixth, peak - t * t * (1 - half * t), peak - r * r * (1 - half * r),
           t * t * t * sixth}};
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
  const Stencil<T> s = stencil_at(m.position[i], m.origin, m.inverse_spacing);
  const T scale = (T)m.scale, cap = (T)m.cap;
  T w = m.weight[i] * (T)m.inverse_unit;
  if (!(w <= cap)) {
    w = cap;
    add(m.events + CAPPED, 1);
  }
  if (s.node < 0 || s.node + 4 > m.nodes) add(m.events + OUTSIDE, 1);
  int rung = 0;
  while (rung + 1 < m.rungs && m.multiple[i] >= T(2 << rung)) rung++;
  LSV_UNROLL
  for (int k = 0; k < 4; k++) {
    i64 *node = m.mesh + 2 * ((i64)rung * m.nodes + ((s.node + k) & (m.nodes - 1)));
    add(node, (i64)(s.weight[k] * scale + T(0.5)));
    add(node + 1, (i64)(s.weight[k] * w * scale + T(0.5)));
  }
}

template <class T> struct Gather {
  i64 count;
  const T *position;
  const T *mesh;            // (2, nodes)
  double *sums;             // (2, count)
  double origin;
  double inverse_spacing;
  int nodes;
};

template <class T> LSV_INLINE void gather_at(const Gather<T> &m, i64 i) {
  const Stencil<T> s = stencil_at(m.position[i], m.origin, m.inverse_spacing);
  T density = 0, weighted = 0;
  LSV_UNROLL
  for (int k = 0; k < 4; k++) {
    i64 node = (s.node + k) & (m.nodes - 1);
    density += s.weight[k] * m.mesh[node];
    weighted += s.weight[k] * m.mesh[m.nodes + node];
  }
  m.sums[i] = density;
  m.sums[m.count + i] = weighted;
}
