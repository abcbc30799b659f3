// What the shared source needs of a GPU's tile: its mirror, and one block's bins. They are
// integers, so the order of the atomics is harmless.

template <class R> LSV_INLINE int first_leader(i64 particle) { return particle & (MIRROR - 1); }

// From the normal of a pair's leader to that of particle i.
template <class R> LSV_INLINE void mirror(R *normal, i64 i) {
  if (i & MIRROR) normal[0] = -normal[0];
}

// A thread takes the same values here as in LSV_EACH_INDEX, so no barrier is needed in between.
template <class F> LSV_INLINE void transform_all(double *values, int count, F function) {
  LSV_EACH_INDEX(k, count) values[k] = function(values[k]);
}

// 2^-x.
LSV_INLINE float halved(float x) { return exp2f(-x); }
LSV_INLINE double halved(double x) { return exp2(-x); }

// To global memory. Of a pointer that it has loaded, the compiler cannot know that by itself.
LSV_INLINE void add_shared(i64 *address, i64 units) {
  __builtin_assume(__isGlobal(address));
  atomicAdd((u64 *)address, (u64)units);
}

// Shared memory adds only 32 bits in one instruction, and 64 by a loop that retries under
// contention. Whichever thread makes the low half wrap adds the carry, so the total is exact.
LSV_INLINE void add_by_halves(i64 *address, i64 units) {
  const u32 low = (u32)units, sum = atomicAdd((u32 *)address, low) + low;
  const u32 high = (u32)((u64)units >> 32) + (sum < low);
  if (high) atomicAdd((u32 *)address + 1, high);
}

// With a `size`, sums gather in the block's own memory between open and close, which all its
// threads call together. With none they go straight to the target.
struct Bins {
  i64 *target, *own;
  int size;
  bool is_own = size != 0;  // a kernel that knows it to be so says it, and saves the test

  LSV_METHOD void open() {
    if (!size) return;
    LSV_EACH_INDEX(k, size) own[k] = 0;
    __syncthreads();
  }

  // Each thread clears next what it has read here, so no barrier is needed in between.
  LSV_METHOD void close() {
    if (!size) return;
    __syncthreads();
    LSV_EACH_INDEX(k, size) if (own[k]) add_shared(target + k, own[k]);
  }

  LSV_METHOD void add_at(int index, i64 units) {
    if (is_own) add_by_halves(own + index, units);
    else add_shared(target + index, units);
  }

  template <int N, class R> LSV_METHOD void add(const R *cell, R (*units)[1], i64) {
    LSV_UNROLL
    for (int k = 0; k < N; k++) add_at(N * (int)cell[0] + k, nearest_integer(units[k][0]));
  }

  template <class R> LSV_METHOD void add_counted(const R *cell, const R *units, i64) {
    add_at(2 * (int)cell[0], 1);
    add_at(2 * (int)cell[0] + 1, nearest_integer(units[0]));
  }
};
