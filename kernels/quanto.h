// The drift of an asset whose model is in another currency than the payments. The NumPy twin is
// gpu_lsv/backends/numpy/quanto.py.
//
// With X in domestic per foreign, a foreign Brownian motion W drifts by -corr(W, X) vol(X) dt, on
// each path's own vol. W drives the factor as well as the spot, and both take the shifted normals,
// so the foreign leverage still fits.

// What is known of an asset's step before it is taken.
template <class T> struct Forecast {
  T slope;                  // the mean integral of xi^2, as a line in the state's xi^2
  T constant;
  T rho;                    // as in SpotNoise
  T rho_bar;
};

// One exchange rate on the way from an asset's currency to that of the payments.
struct QuantoDrift {
  int asset;
  int pair;
};

// Their correlation, with the sign of the pair's quotation, in the terms of a Blend.
template <class T> struct QuantoLoading {
  T constant;
  T per_lambda;
  T per_own;
  T per_common;
};

// A local correlation on some paths: lambda, and the factors on the members' own noise and on
// their common noise. See local_correlation.h. A constant correlation has 0, 1 and 1.
template <class R> struct Blend {
  R lambda, own, common;
};

// An asset's spot noise W = rho B + rho_bar B', from the normals of its factor's driver B and of
// the rest B'. Moving them along (rho, rho_bar) moves W, and leaves the factor's own noise.
template <class T> struct SpotNoise {
  int driver, rest;
  T rho, rho_bar;

  template <class R> LSV_METHOD R read(R (*normal)[VECTORS<R>], int v) const {
    return driver == NONE ? normal[rest][v] : rho * normal[driver][v] + rho_bar * normal[rest][v];
  }

  template <class R> LSV_METHOD void add(R (*normal)[VECTORS<R>], int v, R move) const {
    if (driver != NONE) normal[driver][v] += rho * move;
    normal[rest][v] += rho_bar * move;
  }
};

template <class T> LSV_INLINE SpotNoise<T> spot_noise(const Step<T> &s, int step, int number) {
  const Asset &asset = s.assets[number];
  const Forecast<T> &c = ((const Forecast<T> *)s.forecasts)[(i64)step * s.asset_count + number];
  return {asset.factor_channel, asset.spot_channel, c.rho, c.rho_bar};
}

// The standard deviation of an asset's x over a step that it has yet to take.
template <class R, class T>
LSV_STAGE void foresee_deviation(const Step<T> &s, int step, int number, i64 i, R *deviation) {
  const Asset asset = s.assets[number];
  const i64 place = (i64)step * s.asset_count + number;
  const Frame<T> frame = ((const Frame<T> *)s.frames)[place];
  const Forecast<T> forecast = ((const Forecast<T> *)s.forecasts)[place];
  const T *table = s.table + 4 * ((i64)step * s.cells_per_step + asset.first_cell);
  LSV_EACH_VECTOR(v) {
    const i64 at = i + v * LANES<R>;
    const R z = clamp((load<R>(row_of(s, asset.row, at)) - frame.center) * frame.inverse_width,
                      T(-REACH), T(REACH));
    const R variance = forecast.slope * load<R>(row_of(s, asset.variance_row, at)) + forecast.constant;
    TableRows<R> rows;
    R line[4];
    find_rows(cell_of<T>(z, asset.cells), rows);
    load_row(table, rows, line);
    deviation[v] = (line[0] + line[1] * z) * root(variance);
  }
}

// The drifts come in the order of their pairs, so each pair's vol is read once.
template <class R, class T>
LSV_STAGE void add_quanto_drifts(const Step<T> &s, int step, i64 i, const Blend<R> *blend,
                                 R (*normal)[VECTORS<R>]) {
  const QuantoDrift *drift = (const QuantoDrift *)s.drifts;
  R deviation[VECTORS<R>];
  for (int k = 0; k < s.drift_count; k++) {
    if (!k || drift[k].pair != drift[k - 1].pair)
      foresee_deviation(s, step, drift[k].pair, i, deviation);
    const QuantoLoading<T> c = ((const QuantoLoading<T> *)s.drift_loadings)[k];
    const SpotNoise<T> noise = spot_noise(s, step, drift[k].asset);
    LSV_EACH_VECTOR(v) {
      const R correlation = c.constant + c.per_lambda * blend[v].lambda + c.per_own * blend[v].own +
                            c.per_common * blend[v].common;
      noise.add(normal, v, -correlation * deviation[v]);
    }
  }
}
