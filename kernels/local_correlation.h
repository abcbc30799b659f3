// A correlation (1 - lambda) C + lambda between the members of an index, with lambda a table of the
// index's level. The NumPy twin is gpu_lsv/backends/numpy/local_correlation.py.
//
// Under C, each member's spot noise is W = (W - m) + m, where m is the part that all share, and is
// independent of what is left. Scaling the first by sqrt(1 - lambda), and m so that W keeps its
// variance of 1, gives the new correlation with no further normal and no factorisation. lambda is
// known when the step begins, so each member keeps exactly its own law.

// What a run records of the index. See local_correlation_bins.h.
enum Recording { NOTHING, COVARIANCES, REPRICING };

// Step::index holds this, and then for each asset 1 if it is a member and 0 if not.
struct IndexLayout {
  int is_cross;             // its x is a sum of the members' x; else e^x is a sum of their e^x
  int cells;
  int lambda_row;           // of the state
  int recording;            // a Recording
  int recording_row;        // the first of the rows that a recording hands over the step
};

// A step's row of Step::index_steps holds this, and then a Member for each asset.
template <class T> struct IndexStep {
  T center;                 // the frame of lambda's table, in the index's x
  T inverse_width;
  T offset;                 // what cash dividends add to the sum
  T offset_change;          // over the step
  T common_precision;       // 1 / Var m
  T units;                  // fixed-point, for each unit of what is recorded
};

template <class T> struct Member {
  T weight;                 // of its e^x, or for a cross 1 or -1
  T weight_change;          // over the step, as the forwards drift apart
  T common_share;           // of its W in m
};

template <class T> struct IndexView {
  IndexLayout layout;
  IndexStep<T> step;
  const int *is_member;
  const Member<T> *member;

  // The index's x, from the sum of its members' terms. Cash dividends may leave that below 0.
  template <class R> LSV_METHOD R position(R sum) const {
    return layout.is_cross ? sum : logarithm(greater(sum + step.offset, all<R>(T(1e-6))));
  }

  template <class R> LSV_METHOD R term(R x) const { return layout.is_cross ? x : exponential(x); }
};

template <class T> LSV_INLINE IndexView<T> index_view(const Step<T> &s, int step) {
  const IndexLayout *layout = (const IndexLayout *)s.index;
  const i64 length = (sizeof(IndexStep<T>) + s.asset_count * sizeof(Member<T>)) / sizeof(T);
  const IndexStep<T> *row = (const IndexStep<T> *)(s.index_steps + step * length);
  return {*layout, *row, (const int *)(layout + 1), (const Member<T> *)(row + 1)};
}

template <class R, class T> LSV_INLINE R z_in_frame(R x, T center, T inverse_width) {
  return clamp((x - center) * inverse_width, T(-REACH), T(REACH));
}

// The index's x as the assets stand.
template <class R, class T>
LSV_STAGE void locate_index(const Step<T> &s, const IndexView<T> &index, i64 i, R *x) {
  LSV_EACH_VECTOR(v) x[v] = R{};
  for (int number = 0; number < s.asset_count; number++) {
    const T weight = index.member[number].weight, *row = row_of(s, s.assets[number].row, i);
    if (weight) LSV_EACH_VECTOR(v) x[v] += weight * index.term(load<R>(row + v * LANES<R>));
  }
  LSV_EACH_VECTOR(v) x[v] = index.position(x[v]);
}

template <class R, class T>
LSV_STAGE void blend_correlation(const Step<T> &s, int step, i64 i, Blend<R> *blend,
                                 R (*normal)[VECTORS<R>]) {
  const IndexView<T> index = index_view(s, step);
  const T *table = s.correlation_table + 4 * (i64)step * index.layout.cells;
  R x[VECTORS<R>], common[VECTORS<R>];
  locate_index(s, index, i, x);
  LSV_EACH_VECTOR(v) {
    const R z = z_in_frame(x[v], index.step.center, index.step.inverse_width);
    TableRows<R> rows;
    R line[4];
    find_rows(cell_of<T>(z, index.layout.cells), rows);
    load_row(table, rows, line);
    const R lambda = line[0] + line[1] * z, kept = greater(T(1) - lambda, R{});
    blend[v] = {lambda, root(kept), root(greater(kept + lambda * index.step.common_precision, R{}))};
    store(row_of(s, index.layout.lambda_row, i + v * LANES<R>), lambda);
    common[v] = R{};
  }
  for (int number = 0; number < s.asset_count; number++) {
    if (!index.is_member[number]) continue;
    const SpotNoise<T> noise = spot_noise(s, step, number);
    const T share = index.member[number].common_share;
    LSV_EACH_VECTOR(v) common[v] += share * noise.read(normal, v);
  }
  LSV_EACH_VECTOR(v) common[v] *= blend[v].common - blend[v].own;
  for (int number = 0; number < s.asset_count; number++) {
    if (!index.is_member[number]) continue;
    const SpotNoise<T> noise = spot_noise(s, step, number);
    LSV_EACH_VECTOR(v) noise.add(normal, v, (blend[v].own - T(1)) * noise.read(normal, v) + common[v]);
  }
}

// Of two assets' spot noises in the last step, as a barrier's bridge needs it.
template <class R, class T>
LSV_INLINE R correlation_between(const Step<T> &s, int one, int other, i64 i) {
  const T constant = s.spot_correlation[one * s.asset_count + other];
  if (!s.index) return all<R>(constant);
  const IndexLayout *layout = (const IndexLayout *)s.index;
  const int *is_member = (const int *)(layout + 1);
  const T room = is_member[one] && is_member[other] ? T(1) - constant : T(0);
  return constant + room * load<R>(row_of(s, layout->lambda_row, i));
}

template <class R, class T>
LSV_STAGE void prepare_recording(const Step<T> &s, int step, i64 i, R (*normal)[VECTORS<R>]);

// What the state does to a step's correlated normals: the local correlation, then the quanto drifts.
template <class R, class T>
LSV_STAGE void couple_assets(const Step<T> &s, int step, i64 i, R (*normal)[VECTORS<R>]) {
  Blend<R> blend[VECTORS<R>];
  if (s.index) blend_correlation(s, step, i, blend, normal);
  else LSV_EACH_VECTOR(v) blend[v] = {R{}, all<R>(T(1)), all<R>(T(1))};
  if (s.records_index) prepare_recording<R>(s, step, i, normal);
  if (s.drift_count) add_quanto_drifts(s, step, i, blend, normal);
}
