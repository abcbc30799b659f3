// The CUDA entry points: grid-stride loops over the functions of scheme.h and mesh.h, with 64-bit
// indices. LSV_REAL is float or double. Bins are integers, so the order of the atomics is harmless.

typedef LSV_REAL Real;

#define LSV_EACH_PARTICLE(i)                                                                      \
  for (i64 i = (i64)blockIdx.x * blockDim.x + threadIdx.x; i < count;                             \
       i += (i64)gridDim.x * blockDim.x)

struct AtomicAdd {
  __device__ void operator()(i64 *address, i64 units) const {
    atomicAdd((u64 *)address, (u64)units);
  }
};

// Shared memory adds only 32 bits in one instruction, and 64 by a loop that retries under
// contention. Whichever thread makes the low half wrap adds the carry, so the total is exact.
struct AtomicAddByHalves {
  __device__ void operator()(i64 *address, i64 units) const {
    const u32 low = (u32)units, sum = atomicAdd((u32 *)address, low) + low;
    const u32 high = (u32)((u64)units >> 32) + (sum < low);
    if (high) atomicAdd((u32 *)address + 1, high);
  }
};

LSV_INLINE void clear_block_bins(i64 *block_bins, int size) {
  for (int k = threadIdx.x; k < size; k += blockDim.x) block_bins[k] = 0;
  __syncthreads();
}

LSV_INLINE void merge_block_bins(i64 *bins, const i64 *block_bins, int size) {
  __syncthreads();
  for (int k = threadIdx.x; k < size; k += blockDim.x)
    if (block_bins[k]) AtomicAdd()(bins + k, block_bins[k]);
}

// Fills the normals of the channels in the bit mask.
LSV_INLINE void draw(Particle<Real> &p, i64 particle, u64 seed, u32 stream, u32 step, int channels,
                     bool antithetic) {
  const bool mirrored = antithetic && (particle & MIRROR);
  u32 word[4];
  draw_words(word, seed, stream, step, mirrored ? particle - MIRROR : particle, 0u);
  LSV_UNROLL
  for (int c = 0; c < 4; c++) {
    if (!(channels >> c & 1)) continue;
    Real tail = tail_probability<Real>((Real)fold(word[c])), size = normal_size<Real>(tail);
    p.normal[c] = (word[c] >> 31 != 0) != mirrored ? size : -size;
    if (c == 0) p.tail = tail;
  }
}

// In the kernels that bin, shared_size is the number of integers in the bins if the launch gives
// them room in shared memory, and otherwise 0. A launch gives no block more than 2^30 particles,
// so a block's count fits 32 bits and a thread's fits a float.
// The bounds keep as many blocks on a multiprocessor as can be had with no spilled register.
extern "C" __global__ __launch_bounds__(256, sizeof(Real) == 4 ? 3 : 2)
void lsv_step(LSV_STEP_PARAMETERS(Real), int shared_size) {
  extern __shared__ i64 block_bins[];
  const Step<Real> s{LSV_STEP_ARGUMENTS};
  const Coefficients<Real> c = *(const Coefficients<Real> *)coefficients;
  clear_block_bins(block_bins, shared_size);
  Real seen[EVENTS] = {};
  LSV_EACH_PARTICLE(i) {
    Particle<Real> p{};
    p.live = 1;
    draw(p, first + i, seed, stream, step, channels_of(s), flags & ANTITHETIC);
    locate(s, c, i, p, seen);
    move_factor(s, c, i, p);
    move_spot(s, c, i, p, seen);
    if (!(flags & (BIN_VARIANCE | BIN_GAIN))) continue;
    weigh(s, c, i, p, seen);
    const int bin = 2 * (int)p.cell;
    if (shared_size) {
      atomicAdd((u32 *)(block_bins + bin), 1u);
      AtomicAddByHalves()(block_bins + bin + 1, nearest_integer(p.weight));
    } else {
      AtomicAdd()(bins + bin, 1);
      AtomicAdd()(bins + bin + 1, nearest_integer(p.weight));
    }
  }
  merge_block_bins(bins, block_bins, shared_size);
  LSV_UNROLL
  for (int e = 0; e < EVENTS; e++)
    if (seen[e] > 0) AtomicAdd()(events + e, (i64)seen[e]);
}

extern "C" __global__ void lsv_normals(LSV_NORMALS_PARAMETERS(Real)) {
  LSV_EACH_PARTICLE(i) {
    Particle<Real> p{};
    draw(p, first + i, seed, stream, step, 1 | 8, flags & ANTITHETIC);
    normals[i] = p.normal[0];
    normals[stride + i] = p.normal[3];
  }
}

extern "C" __global__ void lsv_survive(LSV_SURVIVE_PARAMETERS(Real)) {
  LSV_EACH_PARTICLE(i) survive_at<Real>(i, LSV_SURVIVE_ARGUMENTS);
}

extern "C" __global__ void lsv_spread(LSV_SPREAD_PARAMETERS(Real), int shared_size) {
  extern __shared__ i64 block_bins[];
  if (!shared_size) {
    LSV_EACH_PARTICLE(i) spread_at(i, AtomicAdd(), LSV_SPREAD_ARGUMENTS);
    return;
  }
  i64 *const whole_mesh = mesh;
  mesh = block_bins;
  clear_block_bins(block_bins, shared_size);
  LSV_EACH_PARTICLE(i) spread_at(i, AtomicAddByHalves(), LSV_SPREAD_ARGUMENTS);
  merge_block_bins(whole_mesh, block_bins, shared_size);
}

extern "C" __global__ void lsv_gather(LSV_GATHER_PARAMETERS(Real)) {
  LSV_EACH_PARTICLE(i) gather_at(i, LSV_GATHER_ARGUMENTS);
}
