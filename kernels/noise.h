// Addressable noise: Philox4x32-10 words, and standard normals from them.

// Salmon, Moraes, Dror and Shaw (2011). The counter in word[0..3] becomes the random words.
template <class W> LSV_INLINE void philox(W word[4], u64 seed) {
  u32 key0 = (u32)seed, key1 = (u32)(seed >> 32);
  LSV_UNROLL
  for (int round = 0; round < 10; round++) {
    W high0, low0, high2, low2;
    multiply_wide(word[0], 0xD2511F53u, high0, low0);
    multiply_wide(word[2], 0xCD9E8D57u, high2, low2);
    word[0] = high2 ^ word[1] ^ key0;
    word[1] = low2;
    word[2] = high0 ^ word[3] ^ key1;
    word[3] = low0;
    key0 += 0x9E3779B9u;
    key1 += 0xBB67AE85u;
  }
}

// A particle's words for four channels, from 4 * block on. lane numbers the particles of a vector.
// The block takes the top byte of the particle's number, which no run reaches.
template <class W>
LSV_INLINE void draw_words(W word[4], u64 seed, u32 stream, u32 step, int block, i64 particle,
                           W lane) {
  word[0] = lane + (u32)particle;
  word[1] = W{} + ((u32)((u64)particle >> 32) | (u32)block << 24);
  word[2] = W{} + step;
  word[3] = W{} + stream;
  philox(word, seed);
}

// A word stands for the uniform u = (word + 1/2) / 2^32. This is its distance from the nearer end
// of the range, so that both tails keep their precision in float32.
template <class W> LSV_INLINE W fold(W word) { return word ^ (W{} - (word >> 31)); }

template <class R, class T, int N> LSV_INLINE R horner(const T (&coefficient)[N], R x) {
  R sum = all<R>(coefficient[0]);
  LSV_UNROLL
  for (int k = 1; k < N; k++) sum = sum * x + coefficient[k];
  return sum;
}

// |inverse normal CDF of p| / (1 - 2p) is smooth in s = sqrt(4 - ln(4p(1 - p))). These polynomials
// interpolate it at the Chebyshev nodes of 2 <= s <= sqrt(25.5), which covers p >= 2^-33, and put
// the quantile within 1e-5 in float32 and 1e-13 in float64 with no branch.
template <class R> LSV_INLINE R quantile_ratio(R s, float) {
  const float coefficient[] = {
      2.048655123e-02f, -3.536546552e-02f, -4.027390526e-02f, 1.218501495e-01f,
      -4.914998075e-02f, -9.899738172e-02f, 1.638079682e-01f, -1.299477199e-01f,
      4.361033385e-02f, 6.793651283e-02f, -2.103977796e-01f, 2.617800859e+00f, 3.868515127e+00f};
  return horner(coefficient, s);
}

template <class R> LSV_INLINE R quantile_ratio(R s, double) {
  const double coefficient[] = {
      -2.99969835672028295e-04, -1.99399234132385435e-05, 2.90581679637206148e-03,
      -4.57270585375757596e-04, -1.24785971393625624e-02, 4.80824400274690832e-03,
      3.03883437090857050e-02, -1.92843501353958426e-02, -4.32850293306192638e-02,
      4.12241232770374916e-02, 2.96982954341661401e-02, -4.65625228110258318e-02,
      4.12170112591113327e-03, 1.42210788345311940e-02, -1.18872619560725246e-02,
      2.36513298066320966e-02, -2.67037722499083134e-02, -2.53044721721675447e-03,
      4.33174485924333608e-02, -5.90653617690758831e-02, 2.84099949323517696e-02,
      3.77093227286296531e-02, -9.32792022857513586e-02, 8.68706266585014125e-02,
      -8.59216853373455033e-03, -9.35878298213703441e-02, 1.50947576623699231e-01,
      -1.29203055382248855e-01, 4.52738154878042365e-02, 6.76945176714424668e-02,
      -2.10457922505337153e-01, 2.61781159308654976e+00, 3.86851512687113086e+00};
  return horner(coefficient, s);
}

// The z with P(Z > z) = p, for p up to 1/2.
template <class T, class R> LSV_INLINE R normal_beyond(R p) {
  constexpr double MIDDLE = 3.5248762345905194, PER_HALF_RANGE = 0.655790927365678;  // of s
  R s = root(T(4) - logarithm(T(4) * p * (T(1) - p)));
  return (T(1) - T(2) * p) * quantile_ratio((s - T(MIDDLE)) * T(PER_HALF_RANGE), T());
}

// The normal that a word stands for.
template <class T, class W> LSV_INLINE auto normal_of(W word) {
  auto size = normal_beyond<T>((as_reals<T>(fold(word)) + T(0.5)) * T(1.0 / 4294967296.0));
  return where(as_reals<T>(word) < T(0), size, -size);
}

// P(Z > z) exp(z^2 / 2) / t is smooth in t = 1 / (1 + z / 4), for z >= 0. These polynomials in
// 2t - 1 interpolate it at Chebyshev nodes, to 1e-8 in float32 and 1e-17 in float64.
template <class R> LSV_INLINE R tail_ratio(R u, float) {
  const float coefficient[] = {
      4.065407891e-05f, 3.233503077e-05f, -3.939380203e-04f, -8.690491151e-04f, 1.880313883e-03f,
      1.509882836e-02f, 4.663104608e-02f, 9.678438987e-02f, 1.519741489e-01f, 1.888212818e-01f};
  return horner(coefficient, u);
}

template <class R> LSV_INLINE R tail_ratio(R u, double) {
  const double coefficient[] = {
      3.73411987760848879e-11, -4.21462048432641882e-10, 1.04437096304273833e-10,
      4.01298562857415650e-09, -4.35478129484913116e-09, -1.96867360761850894e-08,
      3.97910984794661830e-08, 6.61711403161861188e-08, -2.56059224714117247e-07,
      -1.56228542022524560e-07, 1.48032235552874732e-06, 1.78645064804831638e-07,
      -8.78624703290085615e-06, -4.76917128330054987e-07, 5.77737466871371127e-05,
      3.33360518878842826e-05, -4.07704615694742204e-04, -8.69923089112694422e-04,
      1.88504724174915579e-03, 1.50991437225870204e-02, 4.66304644899129400e-02,
      9.67843501855567279e-02, 1.51974160492973021e-01, 1.88821282603937851e-01};
  return horner(coefficient, u);
}

// P(Z > z).
template <class T, class R> LSV_INLINE R chance_above(R z) {
  R t = inverse(T(1) + T(0.25) * magnitude(z));
  R tail = exponential(T(-0.5) * z * z) * t * tail_ratio(T(2) * t - T(1), T());
  return where(z > T(0), tail, T(1) - tail);
}
