// The CPU's loops over adjoint.h, and over a program that runs on a tape.

// A slice's paths go through each step together, so that its bins are merged once for them all.
template <class T> void sweep_all(int threads, const Sweep<T> &shared) {
  typedef Reals<T> R;
  const i64 tiles_each = (shared.count / TILE + threads - 1) / threads;
  Slices slices{shared.count, TILE * std::max<i64>(tiles_each, 4)};
  Pool::run(slices.threads(threads), [&] {
    const Sweep<T> s = shared;
    Bins bins;
    i64 totals[EVENTS] = {};
    slices.each([&](i64 begin, i64 end) {
      if (!s.bins && !s.responses) {
        for (int step = 0; step < s.steps; step++)
          for (i64 i = begin; i < end; i += TILE) find_gaps<R>(s, step, i);
        return;
      }
      for (int step = s.steps - 1; step >= 0; step--) {
        R events[EVENTS] = {};
        bins.aim(s.bins ? s.bins + sums_per_step(s) * (i64)step : nullptr, sums_per_step(s));
        for (i64 i = begin; i < end; i += TILE)
          s.bins ? sweep_step(s, step, i, events, bins) : respond(s, step, i, events);
        add_events(events, totals);
      }
    });
    merge(s.events, totals, EVENTS);
  });
}

template <class T> void program_all(int threads, const Step<T> &s) {
  parallel(threads, s.count, TILE, [&](i64 i) { run_program<Reals<T>>(s, 0, i); });
}
