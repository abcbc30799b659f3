// Runs that go side by side: replications, bumps, or the assets of a basket. They share nothing but
// the launch, so each may have its own factor, particles and grid, and gives what it would alone.
//
// In turn k, each run takes its step first_step + k, unless it has reached its end_step.

struct Runs {
  const u64 *steps;         // a Step for each run
  const u64 *estimates;     // an Estimate for each, with no cells if its leverage is frozen
  const int *clock;         // if given, it is added to the turns, so that a graph can be replayed
  int count;
  int first_turn;
  int end_turn;
};

// A range of steps.
struct Span {
  int first, end;
};

template <class T> LSV_INLINE Span span_of(const Runs &runs, const Step<T> &s) {
  const int first = s.first_step + (runs.clock ? *runs.clock : 0);
  return {first + runs.first_turn, lesser(first + runs.end_turn, s.end_step)};
}
