// The GPU's loops over adjoint.h, and over a program that runs on a tape.

// A block takes its paths through each step together. A path stays with one thread.
extern "C" __global__ __launch_bounds__(256, 2) void lsv_sweep(const Sweep<Real> s) {
  extern __shared__ i64 step_bins[];  // up to four sums for each cell
  if (!s.bins && !s.responses) {
    for (int step = 0; step < s.steps; step++)
      LSV_EACH_PARTICLE(i, s.count) find_gaps<Real>(s, step, i);
    return;
  }
  for (int step = s.steps - 1; step >= 0; step--) {
    Real seen[EVENTS] = {};
    if (s.bins) {
      Bins bins{s.bins + sums_per_step(s) * (i64)step, step_bins, sums_per_step(s)};
      bins.open();
      LSV_EACH_PARTICLE(i, s.count) sweep_step(s, step, i, seen, bins);
      bins.close();
    } else {
      LSV_EACH_PARTICLE(i, s.count) respond(s, step, i, seen);
    }
    LSV_UNROLL
    for (int e = 0; e < EVENTS; e++)
      if (seen[e] > 0) add_shared(s.events + e, (i64)seen[e]);
  }
}

extern "C" __global__ void lsv_program(const Step<Real> s) {
  LSV_EACH_PARTICLE(i, s.count) run_program<Real>(s, 0, i);
}
