// Runs a book's program: the instructions of the date that a step ends on. They work in float64 on
// registers, which are rows like those of the state. On a CPU each instruction takes a whole tile,
// so reading it costs next to nothing. The NumPy twin is gpu_lsv/backends/numpy/program.py.

enum Operation {
  LOAD,                     // row a of the state, times b
  STORE,                    // a, to the row `out` of the state
  ADD,
  SUBTRACT,
  MULTIPLY,
  DIVIDE,
  MINIMUM,
  MAXIMUM,
  LESS,                     // a comparison gives 1 or 0
  AT_MOST,
  EQUAL,
  WHERE,                    // b where a is not 0, and c elsewhere
  EXP,
  LOG,
  SQRT,
  FLOOR
};

// As many float64 as the step has reals at once, or fewer.
#ifdef LSV_BYTES
typedef Reals<double> Cash;
#else
typedef double Cash;
#endif

template <class T> LSV_INLINE Cash operand(const Step<T> &s, int number, i64 i) {
  if (number < 0) return all<Cash>(s.constants[~number]);
  return load<Cash>(s.registers + number * s.stride + i);
}

// The step's own functions take only ordinary numbers. A payoff may hand them any, and must get
// what NumPy gives, or a payoff that is NaN on some paths would be priced in silence.
LSV_INLINE Cash exponential_of_any(Cash x) {
  constexpr double LARGEST = 700;  // float64 overflows just beyond
  const Cash found = ordinary_exponential(x);
  if (!any_above(magnitude(x), LARGEST)) return found;
  const Cash beyond = where(x < 0.0, Cash{}, x * 1e308);
  return where(magnitude(x) < LARGEST, found, beyond);
}

LSV_INLINE Cash logarithm_of_any(Cash x) {
  const Cash kept = clamp(x, 1e-300, 1e300), found = logarithm(kept);
  if (!in_any_lane(kept != x)) return found;
  // 0 gives minus infinity, a negative number NaN, and infinity and NaN themselves.
  const Cash special = root(x) - 1.0 / magnitude(x);
  return where(special * 0.0 != 0.0, special, found);
}

LSV_INLINE Cash floor_of_any(Cash x) {
  constexpr double WHOLE = 1ull << 52;  // from here on, every float64 is a whole number
  const Cash shift = where(x < 0.0, all<Cash>(-WHOLE), all<Cash>(WHOLE));
  const Cash nearest = where(magnitude(x) < WHOLE, (x + shift) - shift, x);
  return where(nearest > x, nearest - 1.0, nearest);
}

#define LSV_OPERATION(name, result)                                                               \
  case name:                                                                                      \
    for (int k = 0; k < paths; k += LANES<Cash>) {                                                \
      [[maybe_unused]] const Cash a = operand(s, own.a, i + k), b = operand(s, own.b, i + k);     \
      store(out + k, result);                                                                     \
    }                                                                                             \
    break;

template <class R, class T> LSV_STAGE void run_program(const Step<T> &s, int step, i64 i) {
  constexpr int paths = VECTORS<R> * LANES<R>;
  const Cash yes = all<Cash>(1.0), no = Cash{};
  for (int n = s.first_instruction[step]; n < s.first_instruction[step + 1]; n++) {
    const Instruction own = s.instructions[n];
    double *out = s.registers + own.out * s.stride + i;
    switch (own.operation) {
      case LOAD: {
        const T *row = row_of(s, own.a, i);
        const double scale = s.constants[~own.b];
        for (int k = 0; k < paths; k++) out[k] = row[k] * scale;
        break;
      }
      case STORE:
        for (int k = 0; k < paths; k++)
          row_of(s, own.out, i)[k] = (T)s.registers[own.a * s.stride + i + k];
        break;
      LSV_OPERATION(ADD, a + b)
      LSV_OPERATION(SUBTRACT, a - b)
      LSV_OPERATION(MULTIPLY, a * b)
      LSV_OPERATION(DIVIDE, a / b)
      LSV_OPERATION(MINIMUM, where(a != a, a, where(a < b, a, b)))
      LSV_OPERATION(MAXIMUM, where(a != a, a, where(a > b, a, b)))
      LSV_OPERATION(LESS, where(a < b, yes, no))
      LSV_OPERATION(AT_MOST, where(a != b, where(a < b, yes, no), yes))
      LSV_OPERATION(EQUAL, where(a != b, no, yes))
      LSV_OPERATION(WHERE, where(a != 0.0, b, operand(s, own.c, i + k)))
      LSV_OPERATION(EXP, exponential_of_any(a))
      LSV_OPERATION(LOG, logarithm_of_any(a))
      LSV_OPERATION(SQRT, root(a))
      LSV_OPERATION(FLOOR, floor_of_any(a))
    }
  }
}
