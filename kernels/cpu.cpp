// The CPU entry points: threaded loops over the functions of shared.h. The file is built once for
// each instruction set, and loaded with ctypes.
//
// Rows are padded to whole tiles and every particle goes through the same vector code, so that
// no result depends on how the particles are split among threads or ranks.
#include <algorithm>
#include <numeric>
#include <vector>

#include "cpu_features.h"
#include "cpu_lanes.h"
#include "cpu_wide.h"
#include "cpu_pool.h"
#include "tile.h"
#include "cpu_tile.h"
#include "shared.h"

// The normals of four channels, as far as the bit mask wants them, for the tile from `particle` on.
template <class R, class T>
LSV_STAGE void draw_block(const Step<T> &s, int step, int block, i64 particle, int wanted,
                       R (*normal)[VECTORS<R>]) {
  alignas(LSV_BYTES) u32 words[4][TILE];
  const int drawn = s.antithetic ? MIRROR : TILE;
  const bool shares = shares_words(s, wanted);
  for (int i = 0; i < (shares ? HALF_MIRROR : drawn); i += LANES<Wide<Words>>) {
    Wide<Words> word[4];
    draw_words(word, s.seed, s.stream, step, block, particle + i, lane_numbers<u32>());
    LSV_UNROLL
    for (int c = 0; c < 4; c++)
      store((shares && c > 1 ? words[c - 2] + HALF_MIRROR : words[c]) + i, word[c]);
  }
  LSV_KEEP_LOOP
  for (int c = 0; c < 4; c++)
    if (wanted >> c & 1) draw_normals<T>(words[c], 0, drawn / LANES<R>, normal[c]);
}

namespace {

// Hands out ranges of `size` particles to whichever thread asks next.
struct Slices {
  i64 count, size = 8 * TILE;
  std::atomic<i64> next{0};

  int threads(int wanted) const { return (int)std::min<i64>(wanted, (count + size - 1) / size); }

  template <class Body> void each(Body body) {
    for (i64 begin; (begin = next.fetch_add(size)) < count;)
      body(begin, std::min(begin + size, count));
  }
};

template <class Body> void parallel(int threads, i64 count, int stride, Body body) {
  Slices slices{count};
  Pool::run(slices.threads(threads), [&] {
    slices.each([&](i64 begin, i64 end) {
      for (i64 i = begin; i < end; i += stride) body(i);
    });
  });
}

// The processor's own prefetching stops at every page, which is four tiles of a row.
template <class T> void prefetch_tile(const Step<T> &s, i64 i) {
  constexpr int LINE = 64 / sizeof(T), MOST_ROWS = 6;  // more would stall on the queue of misses
  for (int row = 0; row < std::min(s.state_rows, MOST_ROWS); row++)
    for (int k = 0; k < TILE; k += LINE) __builtin_prefetch(row_of(s, row, i + k), 1, 2);
}

template <class R> void add_events(const R *events, i64 *totals) {
  for (int e = 0; e < EVENTS; e++) {
    if (!in_any_lane(events[e] != R{})) continue;
    int lanes[LANES<R>];
    store(lanes, truncated(events[e]));
    totals[e] += std::accumulate(lanes, lanes + LANES<R>, 0);
  }
}

#include "cpu_survivors.h"

// Takes particles of one replicate through all the steps, while they stay in this core's cache.
template <class T>
void step_part(const Step<T> &s, i64 begin, i64 end, Bins &bins, Bins &strike_bins, i64 *totals) {
  typedef Reals<T> R;
  Survivors<T> survivors;
  for (int step = s.first_step; step < s.end_step;) {
    if (ends_paths(s) && (step == s.first_step || has_instructions(s, step - 1))) {
      const int before = std::exchange(step, survivors.advance(s, step, begin, end, totals));
      if (step > before) continue;
    }
    bins.aim(bins_of(s, step, begin), s.bin_cells * s.sums_per_cell);
    strike_bins.aim(strike_bins_of(s, step, begin), 3 * strikes_at(s, step));
    R events[EVENTS] = {}, normal[MOST_CHANNELS][VECTORS<R>];
    Particle<R> p[VECTORS<R>];
    for (i64 i = begin; i < end; i += TILE) {
      if (step == s.first_step && i + TILE < end) prefetch_tile(s, i + TILE);
      draw_step<true, R>(s, step, i, true, normal);
      move_particles<true>(s, step, i, normal, p, events);
      record<true>(s, step, i, p, events, bins, strike_bins);
    }
    add_events(events, totals);
    step++;
  }
}

template <class T> void take_steps(int threads, const Step<T> &shared, Span span) {
  Slices slices{shared.count, shared.slice};
  Pool::run(slices.threads(threads), [&] {
    Step<T> s = shared;
    s.first_step = span.first;
    s.end_step = span.end;
    Bins bins, strike_bins;
    i64 totals[EVENTS] = {};
    slices.each([&](i64 begin, i64 end_of_slice) {
      for (i64 end; begin < end_of_slice; begin = end) {
        end = end_of_part(s, begin, end_of_slice);
        step_part(s, begin, end, bins, strike_bins, totals);
      }
    });
    merge(s.events, totals, EVENTS);
  });
}

template <class T> void take_turns(int threads, const Runs &runs, i64 run) {
  const Step<T> &s = ((const Step<T> *)runs.steps)[run];
  const Estimate<T> estimate = ((const Estimate<T> *)runs.estimates)[run];
  const Span span = span_of(runs, s);
  if (!estimate.cells) return take_steps(threads, s, span);
  for (int step = span.first; step < span.end; step++) {
    estimate_leverage(estimate, step);
    take_steps(threads, s, {step, step + 1});
  }
}

// A thread takes a small run through all its turns: it stays in that core's cache, and no thread
// waits for another's estimate. The threads share each large run, and the small ones left over.
template <class T> void run_all(int threads, const Runs &runs) {
  constexpr i64 MOST_FOR_ONE_THREAD = 1 << 16;  // particles
  std::vector<i64> small, shared;
  for (i64 run = 0; run < runs.count; run++)
    (((const Step<T> *)runs.steps)[run].count <= MOST_FOR_ONE_THREAD ? small : shared).push_back(run);
  for (; small.size() % threads; small.pop_back()) shared.push_back(small.back());
  Slices turns{(i64)small.size(), 1};
  Pool::run(turns.threads(threads), [&] {
    turns.each([&](i64 k, i64) { take_turns<T>(1, runs, small[k]); });
  });
  for (i64 run : shared) take_turns<T>(threads, runs, run);
}

template <class T> void normals_all(int threads, const Step<T> &s) {
  parallel(threads, s.count, TILE, [&](i64 i) { write_normals<Reals<T>>(s, i); });
}

template <class T> void tabulate_all(int, const Tabulate<T> &t) {
  for (i64 step = 0; step < t.count; step++) tabulate_step(t, step);
}

template <class T> void spread_all(int threads, const Spread<T> &shared) {
  const i64 size = 2ll * shared.rungs * shared.nodes;
  Slices slices{shared.count};
  auto add_into = [&](const Spread<T> m) {
    slices.each([&](i64 begin, i64 end) {
      for (i64 i = begin; i < end; i++)
        spread_at(m, i, [](i64 *address, i64 units) { *address += units; });
    });
  };
  // A mesh for each thread pays only when the particles outnumber its nodes.
  if (threads == 1 || shared.count < 4 * size) return add_into(shared);
  Pool::run(slices.threads(threads), [&] {
    std::vector<i64> sums(size + EVENTS);
    Spread<T> own = shared;
    own.mesh = sums.data();
    own.events = sums.data() + size;
    add_into(own);
    merge(shared.mesh, own.mesh, size);
    merge(shared.events, own.events, EVENTS);
  });
}

template <class T> void gather_all(int threads, const Gather<T> &m) {
  parallel(threads, m.count, 1, [=](i64 i) { gather_at(m, i); });
}

// The least that a step could cost: draw its two normals, and read and write two rows of state.
template <class T> void floor_all(int threads, const Step<T> &s) {
  typedef Reals<T> R;
  parallel(threads, s.count, TILE, [&](i64 i) {
    R normal[4][VECTORS<R>];
    draw_block(s, s.first_step, 0, s.first + i, 1 | 2, normal);
    for (int row = 0; row < 2; row++) mirror(normal[row], i);
    for (int row = 0; row < 2; row++) LSV_EACH_VECTOR(v) {
      T *state = row_of(s, row, i + v * LANES<R>);
      store(state, load<R>(state) + normal[row][v]);
    }
  });
}

#include "adjoint_cpu.h"

}  // namespace

#define LSV_EXPORT extern "C" __attribute__((visibility("default")))
#define LSV_ENTRY_POINT(name, Arguments)                                                          \
  LSV_EXPORT void lsv_##name##_float32(int threads, const Arguments<float> *arguments) {          \
    name##_all(threads, *arguments);                                                              \
  }                                                                                               \
  LSV_EXPORT void lsv_##name##_float64(int threads, const Arguments<double> *arguments) {         \
    name##_all(threads, *arguments);                                                              \
  }
LSV_ENTRY_POINT(normals, Step)
LSV_ENTRY_POINT(floor, Step)
LSV_ENTRY_POINT(tabulate, Tabulate)
LSV_ENTRY_POINT(spread, Spread)
LSV_ENTRY_POINT(gather, Gather)
LSV_ENTRY_POINT(sweep, Sweep)
LSV_ENTRY_POINT(program, Step)

LSV_EXPORT void lsv_run_float32(int threads, const Runs *runs) { run_all<float>(threads, *runs); }
LSV_EXPORT void lsv_run_float64(int threads, const Runs *runs) { run_all<double>(threads, *runs); }

// One block of the generator, in place, for known-answer tests.
LSV_EXPORT void lsv_philox(u32 *counter, u64 seed) {
  Words word[4];
  for (int c = 0; c < 4; c++) word[c] = Words{} + counter[c];
  philox(word, seed);
  for (int c = 0; c < 4; c++) counter[c] = word[c][LANES<Words> - 1];
}

// The widest vectors that this processor runs, in bytes. Ask the baseline build.
LSV_EXPORT int lsv_widest_vectors() { return widest_vectors(); }
