// The CUDA entry points: loops over the functions of shared.h, with 64-bit indices. LSV_REAL is
// float or double. A step with strikes has room for LSV_STRIKE_SUMS of their sums in shared memory,
// after the other bins.
#include "cuda_lanes.h"
#include "tile.h"
#include "cuda_bins.h"
#include "shared.h"

typedef LSV_REAL Real;

#define LSV_EACH_PARTICLE(i, count)                                                               \
  for (i64 i = (i64)blockIdx.x * blockDim.x + threadIdx.x; i < (count);                           \
       i += (i64)gridDim.x * blockDim.x)

// The normals of four channels, as far as the bit mask wants them. A mirrored particle gets its
// leader's.
template <class R, class T>
LSV_INLINE void draw_block(const Step<T> &s, int step, int block, i64 particle, int wanted,
                           R (*normal)[1]) {
  const bool mirrored = s.antithetic && (particle & MIRROR);
  u32 word[4];
  const bool borrows = shares_words(s, wanted) && (particle & HALF_MIRROR);
  draw_words(word, s.seed, s.stream, step, block,
             particle - mirrored * MIRROR - borrows * HALF_MIRROR, 0u);
  if (borrows) word[0] = word[2], word[1] = word[3];
  LSV_UNROLL
  for (int c = 0; c < 4; c++)
    if (wanted >> c & 1) normal[c][0] = normal_of<T>(word[c]);
}

#include "cuda_steps.h"

// The bounds keep as many blocks on a multiprocessor as can be had with no spilled register.
#define LSV_BLOCKS(in_float32, in_float64) \
  __launch_bounds__(256, sizeof(Real) == 4 ? in_float32 : in_float64)
// From Hopper on, the same source takes a few more registers.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 900
#define LSV_CALIBRATING_BLOCKS 3
#else
#define LSV_CALIBRATING_BLOCKS 4
#endif

extern "C" __global__ LSV_BLOCKS(2, 1) void lsv_step(const Runs runs) { take_steps<false>(runs); }

extern "C" __global__ LSV_BLOCKS(2, 1) void lsv_joint_step(const Runs runs) { take_steps<true>(runs); }

extern "C" __global__ LSV_BLOCKS(LSV_CALIBRATING_BLOCKS, 1)
void lsv_heston_calibration(const Runs runs) {
  take_calibration_step<HESTON>(runs);
}

extern "C" __global__ LSV_BLOCKS(LSV_CALIBRATING_BLOCKS - 1, 1)
void lsv_lognormal_calibration(const Runs runs) {
  take_calibration_step<LOGNORMAL>(runs);
}

extern "C" __global__ LSV_BLOCKS(2, 1) void lsv_heston_pricing(const Runs runs) {
  take_pricing_steps(runs);
}

extern "C" __global__ void lsv_normals(const Step<Real> s) {
  LSV_EACH_PARTICLE(i, s.count) write_normals<Real>(s, i);
}

// One block for each run, and one turn.
extern "C" __global__ __launch_bounds__(256, 1) void lsv_estimate(const Runs runs) {
  const Estimate<Real> e = ((const Estimate<Real> *)runs.estimates)[blockIdx.x];
  const Span span = span_of(runs, ((const Step<Real> *)runs.steps)[blockIdx.x]);
  if (e.cells && span.first < span.end) estimate_leverage(e, span.first);
}

extern "C" __global__ void lsv_tabulate(const Tabulate<Real> t) {
  for (i64 step = blockIdx.x; step < t.count; step += gridDim.x) tabulate_step(t, step);
}

extern "C" __global__ void lsv_spread(const Spread<Real> whole) {
  extern __shared__ i64 block_mesh[];
  // A loop for each kind of memory, so that the compiler knows which one an atomic addresses.
  if (!whole.shared_size) {
    LSV_EACH_PARTICLE(i, whole.count)
      spread_at(whole, i, [](i64 *at, i64 units) { add_shared(at, units); });
    return;
  }
  Bins bins{whole.mesh, block_mesh, whole.shared_size};
  Spread<Real> own = whole;
  own.mesh = block_mesh;
  bins.open();
  LSV_EACH_PARTICLE(i, own.count)
    spread_at(own, i, [](i64 *at, i64 units) { add_by_halves(at, units); });
  bins.close();
}

extern "C" __global__ void lsv_gather(const Gather<Real> m) {
  LSV_EACH_PARTICLE(i, m.count) gather_at(m, i);
}

#include "adjoint_cuda.h"
