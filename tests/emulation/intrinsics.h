// CUDA's keywords and functions, as far as the kernels use them and no thread is involved.
#include <math.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
// Only kernels of a single block declare shared memory of a fixed size.
#define __shared__ static
#define __builtin_assume(condition)
#define __logf logf
#define __expf expf

inline float rsqrtf(float x) { return 1 / sqrtf(x); }
inline double rsqrt(double x) { return 1 / sqrt(x); }
inline int __clz(int x) { return __builtin_clz(x); }
inline int __float2int_rn(float x) { return (int)lrintf(x); }
inline int __double2int_rn(double x) { return (int)lrint(x); }
