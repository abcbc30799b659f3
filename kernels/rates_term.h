// The local variance that stochastic rates supply (Guyon and Henry-Labordere, 2012):
//
//   2 E[D ((r_d - f_d) - e^(X - x) (r_f - f_f)) 1{X > x}] / the discounted density at x
//
// Each rate's sample mean, which should be 0, is taken out, so that both tails agree. The NumPy
// twin is gpu_lsv/backends/numpy/rates_term.py.

// The density is the noisy part, so both parts are summed over this many cells on each side.
constexpr int RATES_WINDOW = 4;
// Going outward, a node keeps its neighbour's value with the weight of this many particles, which
// holds the term flat where there are few.
constexpr int RATES_PRIOR = 400;

// `e` is an Estimate, whose bins are in the frame with this center and width.
template <class E> LSV_INLINE void estimate_rates_term(const E &e, double center, double width) {
  double *term = e.rates_term, *tail = e.tail_sums, *growth = e.ratios;
  LSV_EACH_INDEX(c, e.cells) {
    growth[c] = exponential(center + width * 0.5 * (e.nodes[c] + e.nodes[c + 1]));
    term[c] = exponential(-center - width * e.nodes[c]);  // for now, F / K
  }
  LSV_SYNC;
  LSV_EACH_INDEX(one, 1) {
    double paths = 0, stock = 0, domestic = 0, foreign = 0;
    for (int c = 0; c < e.cells; c++) {
      paths += e.moments[2 * c];
      stock += e.moments[2 * c] * growth[c];
      domestic += (double)e.bins[4 * c + 2];
      foreign += (double)e.bins[4 * c + 3];
    }
    domestic /= paths;
    foreign /= stock;
    double domestic_above = 0, foreign_above = 0;
    tail[0] = tail[e.cells] = 0;
    for (int c = e.cells - 1; c > 0; c--) {
      domestic_above += (double)e.bins[4 * c + 2] - e.moments[2 * c] * domestic;
      foreign_above += (double)e.bins[4 * c + 3] - e.moments[2 * c] * growth[c] * foreign;
      tail[c] = domestic_above - term[c] * foreign_above;
    }
  }
  LSV_SYNC;
  // A node's value becomes own + kept * its inner neighbour's.
  const int middle = e.cells / 2;
  double *kept = e.ratios;
  LSV_EACH_INDEX(n, e.cells + 1) {
    double count = n == middle ? 1 : RATES_PRIOR, twice_area = 0;
    for (int c = greater(n - RATES_WINDOW, 0); c < lesser(n + RATES_WINDOW, e.cells); c++) {
      count += e.moments[2 * c];
      twice_area += (tail[c] + tail[c + 1]) * (e.nodes[c + 1] - e.nodes[c]);
    }
    term[n] = twice_area * width / (e.rate_scale * count);
    kept[n] = RATES_PRIOR / count;
  }
  LSV_SYNC;
  LSV_EACH_INDEX(side, 2) {
    const int outward = 2 * side - 1;
    for (int n = middle + outward; n >= 0 && n <= e.cells; n += outward)
      term[n] += kept[n] * term[n - outward];
  }
  LSV_SYNC;
}
