// The CPU entry points: threaded loops over the functions of scheme.h and mesh.h. The file is
// built once for each instruction set, and loaded with ctypes.
//
// Rows are padded to whole tiles and every particle goes through the same vector code, so that
// no result depends on how the particles are split among threads or ranks.
#include <algorithm>
#include <numeric>
#include <vector>

#include "cpu_lanes.h"
#include "cpu_wide.h"
#include "cpu_pool.h"
#include "noise.h"
#include "scheme.h"
#include "mesh.h"

namespace {

constexpr int TILE = 2 * MIRROR;
constexpr i64 CHUNK = 8 * TILE;

// Hands out [begin, end) ranges of particles to whichever thread asks next.
struct Chunks {
  i64 count;
  std::atomic<i64> next{0};

  int threads(int wanted) const { return (int)std::min<i64>(wanted, count / (2 * CHUNK)); }

  template <class Body> void each(int stride, Body body) {
    for (i64 begin; (begin = next.fetch_add(CHUNK)) < count;)
      for (i64 i = begin, end = std::min(begin + CHUNK, count); i < end; i += stride) body(i);
  }
};

template <class Body> void parallel(int threads, i64 count, int stride, Body body) {
  Chunks chunks{count};
  Pool::run(chunks.threads(threads), [&] { chunks.each(stride, body); });
}

void merge(i64 *total, const i64 *part, i64 size) {
  for (i64 k = 0; k < size; k++)
    if (part[k]) __atomic_fetch_add(total + k, part[k], __ATOMIC_RELAXED);
}

// One thread's bins. A particle costs a single addition: for a few tiles, the count of a cell
// fits in the bits of one integer that its weights, each below 2^31, cannot reach.
class Bins {
 public:
  explicit Bins(int cells) : packed(cells), totals(2 * cells) {}

  void add(const int *cell, const int *units, int count) {
    alignas(LSV_BYTES) i64 entry[TILE];
    for (int i = 0; i < TILE; i++) entry[i] = ONE + units[i];
    i64 *sum = packed.data();
#pragma GCC unroll 8
    for (int i = 0; i < count; i++) sum[cell[i]] += entry[i];
    if (++tiles % (MOST / TILE) == 0) unpack();
  }

  void merge_into(i64 *shared) {
    unpack();
    merge(shared, totals.data(), totals.size());
  }

 private:
  void unpack() {
    for (size_t k = 0; k < packed.size(); k++) {
      const i64 particles = (packed[k] + ONE / 2) / ONE;
      totals[2 * k] += particles;
      totals[2 * k + 1] += packed[k] - particles * ONE;
      packed[k] = 0;
    }
  }

  static constexpr i64 MOST = 1 << 14, ONE = MOST << 33;
  std::vector<i64> packed, totals;
  i64 tiles = 0;
};

template <class T> LSV_INLINE Reals<T> lane_numbers() {
  T lanes[LANES<Reals<T>>];
  for (int k = 0; k < LANES<Reals<T>>; k++) lanes[k] = k;
  return load<Reals<T>>(lanes);
}

// Fills the normals of the channels in the bit mask, for the tile that starts at `particle`.
template <class T, class R>
void draw_tile(Particle<R> *p, i64 particle, u64 seed, u32 stream, u32 step, int channels,
               bool antithetic) {
  alignas(LSV_BYTES) u32 words[4][TILE];
  const int drawn = antithetic ? MIRROR : TILE;
  for (int i = 0; i < drawn; i += LANES<Wide<Words>>) {
    Wide<Words> word[4];
    draw_words(word, seed, stream, step, particle + i, lane_numbers<u32>());
    LSV_UNROLL
    for (int c = 0; c < 4; c++) store(words[c] + i, word[c]);
  }
  typedef Wide<typename VectorOf<u32, LSV_BYTES * 4 / sizeof(T)>::type> Narrow;
  for (int c = 0; c < 4; c++) {
    if (!(channels >> c & 1)) continue;
    for (int v = 0; v < drawn / LANES<R>; v++) {
      Narrow word = load<Narrow>(words[c] + v * LANES<R>);
      R tail = tail_probability<T>(as_reals<T>(fold(word)));
      R size = normal_size<T>(tail);
      R normal = where(as_reals<T>(word) < T(0), size, -size);
      p[v].normal[c] = normal;
      if (c == 0) p[v].tail = tail;
      if (antithetic) p[v + MIRROR / LANES<R>].normal[c] = -normal;
      if (antithetic && c == 0) p[v + MIRROR / LANES<R>].tail = tail;
    }
  }
}

// One short loop for each stage: the processor overlaps the turns of a short loop, and a single
// long one would wait on its own chain of results.
template <class R, class T>
void step_tile(const Step<T> &s, const Coefficients<T> &c, i64 start, R *events, Bins &bins) {
  constexpr int N = LANES<R>, VECTORS = TILE / N;
  Particle<R> p[VECTORS];
  const int live = (int)std::min<i64>(TILE, s.count - start);
  draw_tile<T>(p, s.first + start, s.seed, s.stream, s.step, channels_of(s), s.flags & ANTITHETIC);
  const R lane = lane_numbers<T>();
  for (int v = 0; v < VECTORS; v++) {
    p[v].live = where(lane < T(live - v * N), all<R>(T(1)), R{});
    locate(s, c, start + v * N, p[v], events);
  }
  for (int v = 0; v < VECTORS; v++) move_factor(s, c, start + v * N, p[v]);
  for (int v = 0; v < VECTORS; v++) move_spot(s, c, start + v * N, p[v], events);
  if (!(s.flags & (BIN_VARIANCE | BIN_GAIN))) return;

  alignas(LSV_BYTES) int cell[TILE], units[TILE];
  for (int v = 0; v < VECTORS; v++) {
    weigh(s, c, start + v * N, p[v], events);
    store(cell + v * N, truncated(p[v].cell));
    store(units + v * N, nearest_integer(p[v].weight));
  }
  bins.add(cell, units, live);
}

template <class T> void step_all(int threads, const Step<T> &shared) {
  typedef Reals<T> R;
  Chunks chunks{shared.count};
  Pool::run(chunks.threads(threads), [&] {
    const Step<T> s = shared;
    const Coefficients<T> c = *(const Coefficients<T> *)s.coefficients;
    Bins bins(s.flags & (BIN_VARIANCE | BIN_GAIN) ? s.cells : 0);
    i64 totals[EVENTS] = {};
    chunks.each(CHUNK, [&](i64 begin) {
      R events[EVENTS] = {};
      for (i64 start = begin; start < std::min(begin + CHUNK, s.count); start += TILE)
        step_tile(s, c, start, events, bins);
      for (int e = 0; e < EVENTS; e++) {
        int lanes[LANES<R>];
        store(lanes, truncated(events[e]));
        totals[e] += std::accumulate(lanes, lanes + LANES<R>, 0);
      }
    });
    bins.merge_into(s.bins);
    merge(s.events, totals, EVENTS);
  });
}

// Several steps under frozen tables. No particle waits for another, so each thread takes a slice
// through all of them and keeps it in its own cache. Tables, coefficients and bins follow in memory.
template <class T> void steps_all(int threads, const Step<T> &whole, int steps) {
  const i64 size = ((whole.count + TILE - 1) / TILE + threads - 1) / threads * TILE;
  std::atomic<i64> next{0};
  Pool::run(threads, [&] {
    for (i64 begin; (begin = next.fetch_add(size)) < whole.count;) {
      Step<T> s = whole;
      s.state += begin;
      s.first += begin;
      s.count = std::min(size, whole.count - begin);
      for (int j = 0; j < steps; j++, s.step++) {
        step_all(1, s);
        s.table += 4 * s.cells;
        s.bins += 2 * s.cells;
        s.coefficients += (sizeof(Coefficients<T>) + s.modes * sizeof(Mode<T>)) / sizeof(T);
      }
    }
  });
}

template <class T> void normals_all(int threads, LSV_NORMALS_PARAMETERS(T)) {
  typedef Reals<T> R;
  parallel(threads, count, TILE, [&](i64 start) {
    Particle<R> p[TILE / LANES<R>];
    draw_tile<T>(p, first + start, seed, stream, step, 1 | 8, flags & ANTITHETIC);
    for (int v = 0; v < TILE / LANES<R>; v++) {
      store(normals + start + v * LANES<R>, p[v].normal[0]);
      store(normals + stride + start + v * LANES<R>, p[v].normal[3]);
    }
  });
}

template <class T> void spread_all(int threads, LSV_SPREAD_PARAMETERS(T)) {
  const i64 size = 2ll * rungs * nodes;
  i64 *const shared_mesh = mesh, *const shared_events = events;
  Chunks chunks{count};
  auto add_into = [&](i64 *mesh, i64 *events) {
    auto add = [](i64 *address, i64 units) { *address += units; };
    chunks.each(1, [&](i64 i) { spread_at(i, add, LSV_SPREAD_ARGUMENTS); });
  };
  // A mesh for each thread pays only when the particles outnumber its nodes.
  if (threads == 1 || count < 4 * size) return add_into(mesh, events);
  Pool::run(chunks.threads(threads), [&] {
    std::vector<i64> own(size + EVENTS);
    add_into(own.data(), own.data() + size);
    merge(shared_mesh, own.data(), size);
    merge(shared_events, own.data() + size, EVENTS);
  });
}

// The least that a step could cost: draw its two normals, and read and write two rows of state.
template <class T> void floor_all(int threads, LSV_NORMALS_PARAMETERS(T)) {
  typedef Reals<T> R;
  parallel(threads, count, TILE, [&](i64 start) {
    Particle<R> p[TILE / LANES<R>];
    draw_tile<T>(p, first + start, seed, stream, step, 1 | 2, flags & ANTITHETIC);
    for (int v = 0; v < TILE / LANES<R>; v++)
      for (int row = 0; row < 2; row++) {
        T *state = normals + row * stride + start + v * LANES<R>;
        store(state, load<R>(state) + p[v].normal[row]);
      }
  });
}

}  // namespace

#define LSV_EXPORT extern "C" __attribute__((visibility("default")))
#define LSV_ENTRY_POINTS(T, suffix)                                                               \
  LSV_EXPORT void lsv_step_##suffix(int threads, LSV_STEP_PARAMETERS(T)) {                        \
    step_all(threads, Step<T>{LSV_STEP_ARGUMENTS});                                               \
  }                                                                                               \
  LSV_EXPORT void lsv_steps_##suffix(int threads, LSV_STEP_PARAMETERS(T), int steps) {            \
    steps_all(threads, Step<T>{LSV_STEP_ARGUMENTS}, steps);                                       \
  }                                                                                               \
  LSV_EXPORT void lsv_normals_##suffix(int threads, LSV_NORMALS_PARAMETERS(T)) {                  \
    normals_all(threads, normals, count, stride, first, seed, stream, step, flags);               \
  }                                                                                               \
  LSV_EXPORT void lsv_floor_##suffix(int threads, LSV_NORMALS_PARAMETERS(T)) {                    \
    floor_all(threads, normals, count, stride, first, seed, stream, step, flags);                 \
  }                                                                                               \
  LSV_EXPORT void lsv_survive_##suffix(int threads, LSV_SURVIVE_PARAMETERS(T)) {                  \
    typedef Reals<T> R;                                                                           \
    parallel(threads, count, LANES<R>, [=](i64 i) { survive_at<R>(i, LSV_SURVIVE_ARGUMENTS); });  \
  }                                                                                               \
  LSV_EXPORT void lsv_spread_##suffix(int threads, LSV_SPREAD_PARAMETERS(T)) {                    \
    spread_all(threads, LSV_SPREAD_ARGUMENTS);                                                    \
  }                                                                                               \
  LSV_EXPORT void lsv_gather_##suffix(int threads, LSV_GATHER_PARAMETERS(T)) {                    \
    parallel(threads, count, 1, [=](i64 i) { gather_at(i, LSV_GATHER_ARGUMENTS); });              \
  }
LSV_ENTRY_POINTS(float, float32)
LSV_ENTRY_POINTS(double, float64)

// One block of the generator, in place, for known-answer tests.
LSV_EXPORT void lsv_philox(u32 *counter, u64 seed) {
  Words word[4];
  for (int c = 0; c < 4; c++) word[c] = Words{} + counter[c];
  philox(word, seed);
  for (int c = 0; c < 4; c++) counter[c] = word[c][LANES<Words> - 1];
}

// The widest vectors that this processor runs, in bytes. Ask the baseline build.
LSV_EXPORT int lsv_widest_vectors() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 16;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 64 : 32;
#else
  return 16;
#endif
}
