// The normals of one step: drawn independently, steered by Sobol points, then correlated.
//
// The time grid is cut into blocks. Where one begins, a Brownian bridge over the blocks turns the
// particle's Sobol point into the move of each bridged channel over the whole block. Each step
// within it is drawn from its law given what is left of that move. So every path is exactly
// Brownian, and the coarse shape of the paths, which carries most of a price's variance, is spread
// evenly.

// With h the step's length and tau what is left of the block.
template <class T> struct BridgeStep {
  T pull;                   // sqrt(h) / tau
  T freedom;                // sqrt(1 - h / tau)
  T root_h;
};

// a / b, if that is below a few million. A GPU divides 64 bits by a call, which spills registers.
LSV_INLINE i64 small_quotient(i64 a, i64 b) {
  const i64 guess = (int)((float)a / (float)b), rest = a - guess * b;
  return guess - (rest < 0) + (rest >= b);
}

// Adds a multiple of the normals of one Sobol dimension. An antithetic pair shares a point.
template <class R, class T>
LSV_INLINE void add_sobol_normals(const Step<T> &s, int dimension, i64 particle, T weight, R *sum) {
  const u32 *points = s.sobol + dimension * (MIRROR + 32), *directions = points + MIRROR;
  const i64 replicate = small_quotient(particle, s.replicate_size);
  u32 offset = s.sobol_shifts[replicate * s.sobol_dimensions + dimension];
  u32 tile = (u32)((particle - replicate * s.replicate_size) / TILE);
  LSV_KEEP_LOOP
  for (int bit = MIRROR_BITS; tile && bit < 32; tile >>= 1, bit++)
    offset ^= directions[bit] & (0 - (tile & 1));
  R normal[LEADERS<R>];
  draw_normals<T>(points + first_leader<R>(particle), offset, LEADERS<R>, normal);
  for (int v = 0; v < LEADERS<R>; v++) sum[v] += weight * normal[v];
}

// A pair's two bridges mirror each other, so only the leader's is kept, and two channels share a row.
template <class T> LSV_INLINE T *bridge_of(const Step<T> &s, int index, i64 i) {
  return row_of(s, s.bridge_row + index / 2, (i & ~(i64)MIRROR) + index % 2 * MIRROR);
}

// Steers the leaders' normals. `bridge` holds what they have left to move in their block.
template <class R, class T>
LSV_STAGE void follow_bridge(const Step<T> &s, int step, i64 i, int index, bool commit, T *bridge,
                             R *normal) {
  const NoiseStep terms = s.noise_steps[step];
  const BridgeStep<T> c = ((const BridgeStep<T> *)s.bridge_steps)[step];
  R left[LEADERS<R>];
  const bool begins = terms.first_term < terms.end_term;
  if (begins) {
    for (int v = 0; v < LEADERS<R>; v++) left[v] = R{};
    LSV_KEEP_LOOP
    for (int term = terms.first_term; term < terms.end_term; term++)
      add_sobol_normals(s, s.term_knots[term] * s.bridged_count + index, s.first + i, s.term_weights[term], left);
  }
  for (int v = 0; v < LEADERS<R>; v++) {
    const R rest = begins ? left[v] : load<R>(bridge + v * LANES<R>);
    const R steered = normal[v] = c.pull * rest + c.freedom * normal[v];
    if (commit) store(bridge + v * LANES<R>, rest - c.root_h * steered);
  }
}

// From the last channel up, so that each is overwritten only when no other needs it.
template <class R, class T>
LSV_STAGE void correlate(const Step<T> &s, int step, R (*normal)[VECTORS<R>]) {
  const T *triangle = s.loadings + s.noise_steps[step].loadings;
  const int drawn = s.antithetic ? LEADERS<R> : VECTORS<R>;
  for (int c = s.channels - 1; c > 0; c--) {
    const T *loading = triangle + c * (c + 1) / 2;
    LSV_KEEP_LOOP
    for (int v = 0; v < drawn; v++) {
      R sum = loading[c] * normal[c][v];
      for (int other = 0; other < c; other++)
        if (loading[other]) sum += loading[other] * normal[other][v];
      normal[c][v] = sum;
    }
  }
}

// The generator gives four words at a time. Where a block of channels wants only two, antithetic
// noise gives the other two to the pair HALF_MIRROR further on.
constexpr int HALF_MIRROR = MIRROR / 2;

template <class T> LSV_INLINE bool shares_words(const Step<T> &s, int wanted) {
  return s.antithetic && wanted < 4;
}

template <class T> LSV_INLINE bool is_idle(const Step<T> &s, int channel) {
  return channel < 4 && (s.idle_channels >> channel & 1);
}

// draw_block is in cpu.cpp and cuda.cu. Under antithetic noise it draws only for the leaders, and
// all the work on the normals is done once for each pair.
// A system that is not JOINT has one asset and no rates. Its channels are 0 to 3 in the order of
// Asset, and the first two are the bridged ones, so that a GPU keeps them all in registers.
template <bool JOINT, class R, class T>
LSV_INLINE void draw_step(const Step<T> &s, int step, i64 i, bool commit, R (*normal)[VECTORS<R>]) {
  const int blocks = JOINT ? (s.channels + 3) / 4 : 1;
  for (int block = 0; block < blocks; block++) {
    const int left = s.channels - 4 * block, present = left < 4 ? (1 << left) - 1 : 15;
    const int wanted = block ? present : present & ~s.idle_channels;
    draw_block(s, step, block, s.first + i, wanted, normal + 4 * block);
  }
  if (JOINT) {
    for (int index = 0; index < s.bridged_count; index++)
      follow_bridge(s, step, i, index, commit, bridge_of(s, index, i), normal[s.bridged_channels[index]]);
    if (s.loadings) correlate<R>(s, step, normal);
  } else if (s.bridged_count) {
    follow_bridge(s, step, i, 0, commit, bridge_of(s, 0, i), normal[0]);
    follow_bridge(s, step, i, 1, commit, bridge_of(s, 1, i), normal[1]);
  }
  for (int c = 0; c < (JOINT ? s.channels : 4); c++)
    if (s.antithetic && !is_idle(s, c)) mirror(normal[c], i);
}
