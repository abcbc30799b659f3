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

#define LSV_SPREAD_PARAMETERS(T)                                                                  \
  const T *position, const T *weight,                                                             \
  const T *multiple, /* of the lowest rung; read only if rungs > 1 */                             \
  i64 *mesh,         /* (rungs, nodes, 2): particles and weights in fixed point */                \
  i64 *events, i64 count, double origin, double inverse_spacing, double scale,                    \
  double inverse_unit, double cap, int nodes, int rungs
#define LSV_SPREAD_ARGUMENTS                                                                      \
  position, weight, multiple, mesh, events, count, origin, inverse_spacing, scale, inverse_unit,  \
  cap, nodes, rungs

// add(address, units) is a plain or an atomic addition.
template <class T, class Add> LSV_INLINE void spread_at(i64 i, Add add, LSV_SPREAD_PARAMETERS(T)) {
  Stencil s = stencil_at(position[i], origin, inverse_spacing);
  double w = weight[i] * inverse_unit;
  if (!(w <= cap)) {
    w = cap;
    add(events + CAPPED, 1);
  }
  if (s.node < 0 || s.node + 4 > nodes) add(events + OUTSIDE, 1);
  int rung = 0;
  while (rung + 1 < rungs && multiple[i] >= T(2 << rung)) rung++;
  LSV_UNROLL
  for (int k = 0; k < 4; k++) {
    i64 *node = mesh + 2 * ((i64)rung * nodes + ((s.node + k) & (nodes - 1)));
    add(node, (i64)(s.weight[k] * scale + 0.5));
    add(node + 1, (i64)(s.weight[k] * w * scale + 0.5));
  }
}

#define LSV_GATHER_PARAMETERS(T)                                                                  \
  const T *position, const double *mesh, /* (2, nodes) */ double *sums, /* (2, count) */          \
  i64 count, double origin, double inverse_spacing, int nodes
#define LSV_GATHER_ARGUMENTS position, mesh, sums, count, origin, inverse_spacing, nodes

template <class T> LSV_INLINE void gather_at(i64 i, LSV_GATHER_PARAMETERS(T)) {
  Stencil s = stencil_at(position[i], origin, inverse_spacing);
  double density = 0, weighted = 0;
  LSV_UNROLL
  for (int k = 0; k < 4; k++) {
    i64 node = (s.node + k) & (nodes - 1);
    density += s.weight[k] * mesh[node];
    weighted += s.weight[k] * mesh[nodes + node];
  }
  sums[i] = density;
  sums[count + i] = weighted;
}
