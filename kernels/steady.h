// A factor that is not random, as any is at mixing 0. It takes no normal.
template <class T> struct Steady {
  T integral;               // of xi^2 over the step
};

LSV_FACTOR(3, Steady) { return {all<R>(c.integral), all<R>(c.integral), R{}}; }
