// Several vectors that go through each operation together. A step is one long chain of dependent
// results, and a single vector would leave the processor waiting for most of its cycles.

#define LSV_WAYS (LSV_BYTES == 64 ? 4 : 2)

template <class V> struct Wide {
  V part[LSV_WAYS];

  // Left to itself, GCC copies a struct in narrow pieces, and the next wide load then stalls.
  Wide() = default;
  LSV_METHOD Wide(const Wide &other) { *this = other; }
  LSV_METHOD Wide &operator=(const Wide &other) {
    LSV_UNROLL
    for (int k = 0; k < LSV_WAYS; k++) part[k] = other.part[k];
    return *this;
  }
};

template <class V> constexpr int LANES<Wide<V>> = LSV_WAYS * LANES<V>;
template <class T> using Reals = Wide<typename VectorOf<T>::type>;
template <class S> using IfScalar = std::enable_if_t<std::is_arithmetic_v<S>>;

// The body of a function whose part k is `expression`.
#define LSV_EACH_PART(expression)                                                                 \
  {                                                                                               \
    constexpr int k = 0;                                                                          \
    Wide<std::decay_t<decltype(expression)>> result;                                              \
    LSV_UNROLL                                                                                    \
    for (int k = 0; k < LSV_WAYS; k++) result.part[k] = expression;                               \
    return result;                                                                                \
  }

#define LSV_OPERATOR(op)                                                                          \
  template <class V> LSV_INLINE auto operator op(Wide<V> a, Wide<V> b)                            \
      LSV_EACH_PART(a.part[k] op b.part[k])                                                       \
  template <class V, class S, class = IfScalar<S>> LSV_INLINE auto operator op(Wide<V> a, S b)    \
      LSV_EACH_PART(a.part[k] op b)                                                               \
  template <class V, class S, class = IfScalar<S>> LSV_INLINE auto operator op(S a, Wide<V> b)    \
      LSV_EACH_PART(a op b.part[k])
LSV_OPERATOR(+) LSV_OPERATOR(-) LSV_OPERATOR(*) LSV_OPERATOR(/) LSV_OPERATOR(^) LSV_OPERATOR(>>)
LSV_OPERATOR(<) LSV_OPERATOR(>) LSV_OPERATOR(!=)

template <class V> LSV_INLINE auto operator-(Wide<V> a) LSV_EACH_PART(-a.part[k])
template <class V> LSV_INLINE void operator+=(Wide<V> &a, Wide<V> b) { a = a + b; }
template <class V> LSV_INLINE void operator-=(Wide<V> &a, Wide<V> b) { a = a - b; }
template <class V> LSV_INLINE void operator*=(Wide<V> &a, Wide<V> b) { a = a * b; }

#define LSV_FUNCTION(name) \
  template <class V> LSV_INLINE auto name(Wide<V> x) LSV_EACH_PART(name(x.part[k]))
LSV_FUNCTION(magnitude) LSV_FUNCTION(power_of_two_below) LSV_FUNCTION(nearest_integer)
LSV_FUNCTION(root) LSV_FUNCTION(inverse) LSV_FUNCTION(inverse_root)
LSV_FUNCTION(quick_root) LSV_FUNCTION(rough_inverse)
LSV_FUNCTION(logarithm) LSV_FUNCTION(exponential) LSV_FUNCTION(ordinary_exponential)

template <class V> LSV_INLINE auto lesser(Wide<V> a, Wide<V> b)
    LSV_EACH_PART(lesser(a.part[k], b.part[k]))
template <class V> LSV_INLINE auto greater(Wide<V> a, Wide<V> b)
    LSV_EACH_PART(greater(a.part[k], b.part[k]))
template <class M, class V> LSV_INLINE auto where(Wide<M> mask, Wide<V> a, Wide<V> b)
    LSV_EACH_PART(mask.part[k] ? a.part[k] : b.part[k])

template <class To, class V> LSV_INLINE To convert(V x) { return __builtin_convertvector(x, To); }

// Toward zero, as integers.
template <class V> LSV_INLINE auto truncated(Wide<V> x) LSV_EACH_PART(convert<Ints<V>>(x.part[k]))

// Words read as signed integers, as reals of type T.
template <class T, class V, class R = typename VectorOf<T>::type>
LSV_INLINE auto as_reals(Wide<V> x) LSV_EACH_PART(convert<R>((Ints<R>)x.part[k]))

template <class M> LSV_INLINE bool in_any_lane(Wide<M> mask) {
  M merged = mask.part[0];
  LSV_UNROLL
  for (int k = 1; k < LSV_WAYS; k++) merged |= mask.part[k];
  return in_any_lane(merged);
}

template <class V> LSV_INLINE V least_part(Wide<V> x) {
  V least = x.part[0];
  LSV_UNROLL
  for (int k = 1; k < LSV_WAYS; k++) least = lesser(least, x.part[k]);
  return least;
}

// Whether a size is above the limit, or is NaN, in any lane. Sizes are in the order of their bits.
template <class V, class T> LSV_INLINE bool any_above(Wide<V> size, T limit) {
  if constexpr (LSV_BYTES < 64 && !SINGLE<V>) {  // no instruction takes the greater of 64-bit integers
    Bits<V> within = size.part[0] <= limit;
    for (int k = 1; k < LSV_WAYS; k++) within &= size.part[k] <= limit;
    return !LSV_USUALLY(!in_any_lane(~within));
  }
  Bits<V> most = (Bits<V>)size.part[0];
  LSV_UNROLL
  for (int k = 1; k < LSV_WAYS; k++) most = greater(most, (Bits<V>)size.part[k]);
  return !LSV_USUALLY(!in_any_lane(most > (Bits<V>)all<V>(limit)));
}

template <class W, class T, class V = std::decay_t<decltype(W{}.part[0])>>
LSV_INLINE W load(const T *address) LSV_EACH_PART(load_vector<V>(address + k * LANES<V>))

template <class V, class T> LSV_INLINE void store(T *address, Wide<V> value) {
  LSV_UNROLL
  for (int k = 0; k < LSV_WAYS; k++) store(address + k * LANES<V>, value.part[k]);
}

LSV_INLINE void multiply_wide(Wide<Words> a, u32 b, Wide<Words> &high, Wide<Words> &low) {
  LSV_UNROLL
  for (int k = 0; k < LSV_WAYS; k++) multiply_wide(a.part[k], b, high.part[k], low.part[k]);
}

// Where each lane's row of the table begins. A processor cannot read one lane of a vector that it
// has only just stored, so these are written well before they are read.
template <class R> struct TableRows { alignas(LSV_BYTES) int first[LANES<R>]; };

template <class R> LSV_INLINE void find_rows(R cell, TableRows<R> &rows) {
  store(rows.first, truncated(cell) * 4);
}

template <class V, class T>
LSV_INLINE void load_row(const T *table, const TableRows<Wide<V>> &rows, Wide<V> column[4]) {
  LSV_UNROLL
  for (int k = 0; k < LSV_WAYS; k++) {
    V row[4];
    load_row(table, rows.first + k * LANES<V>, row);
    LSV_UNROLL
    for (int c = 0; c < 4; c++) column[c].part[k] = row[c];
  }
}
