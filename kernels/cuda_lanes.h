// What the scheme needs from a CUDA thread, which holds one particle. NVRTC is given no folder
// of headers, so the backend writes out every #include of cuda.cu.

#define LSV_INLINE __device__ __forceinline__
#define LSV_STAGE LSV_INLINE
#define LSV_KEEP_LOOP _Pragma("unroll 1")
#define LSV_METHOD __device__ __forceinline__
#define LSV_UNROLL _Pragma("unroll")

// The threads of one block share the work between two steps.
#define LSV_EACH_INDEX(k, count) for (int k = threadIdx.x; k < (count); k += blockDim.x)
#define LSV_SYNC __syncthreads()
#define LSV_SHARED __shared__

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;

template <class R> constexpr int LANES = 1;
template <class R> constexpr int VECTORS = 1;
template <class R> constexpr int LEADERS = 1;
template <class T> using WordsFor = u32;

template <class T> LSV_INLINE T as_reals(u32 word) { return (T)(int)word; }
template <class T> LSV_INLINE T live_lanes(i64) { return 1; }
template <class R, class T> LSV_INLINE R all(T value) { return value; }
template <class R, class T> LSV_INLINE R load(const T *address) { return *address; }
template <class T> LSV_INLINE void store(T *address, T value) { *address = value; }
LSV_INLINE bool in_any_lane(bool condition) { return condition; }

template <class T> LSV_INLINE T where(bool condition, T a, T b) { return condition ? a : b; }
template <class T> LSV_INLINE T lesser(T a, T b) { return a < b ? a : b; }
template <class T> LSV_INLINE T greater(T a, T b) { return a > b ? a : b; }
template <class T> LSV_INLINE T inverse(T x) { return T(1) / x; }
LSV_INLINE float magnitude(float x) { return fabsf(x); }
LSV_INLINE double magnitude(double x) { return fabs(x); }
LSV_INLINE float root(float x) { return sqrtf(x); }
LSV_INLINE double root(double x) { return sqrt(x); }
template <class T> LSV_INLINE T quick_root(T x) { return root(x); }
template <class T> LSV_INLINE T rough_inverse(T x) { return inverse(x); }
template <class T> LSV_INLINE bool any_above(T size, T limit) { return !(size <= limit); }
LSV_INLINE float inverse_root(float x) { return rsqrtf(x); }
LSV_INLINE double inverse_root(double x) { return rsqrt(x); }
// The hardware's own logarithm and exponential err by about 4e-7 for the arguments of a step.
LSV_INLINE float logarithm(float x) { return __logf(x); }
LSV_INLINE double logarithm(double x) { return log(x); }
LSV_INLINE float exponential(float x) { return __expf(x); }
LSV_INLINE double exponential(double x) { return exp(x); }
template <class T> LSV_INLINE T ordinary_exponential(T x) { return exponential(x); }
LSV_INLINE int nearest_integer(float x) { return __float2int_rn(x); }
LSV_INLINE int nearest_integer(double x) { return __double2int_rn(x); }

// For 1 <= x < 2^31.
template <class T> LSV_INLINE T power_of_two_below(T x) { return T(1u << (31 - __clz((int)x))); }

LSV_INLINE void multiply_wide(u32 a, u32 b, u32 &high, u32 &low) {
  u64 product = (u64)a * b;
  high = (u32)(product >> 32);
  low = (u32)product;
}

// A table starts on a whole row of its allocation, so a row comes in loads of 16 bytes.
template <class T> struct alignas(16) Row { T column[4]; };

template <class R> using TableRows = int;
template <class T> LSV_INLINE void find_rows(T cell, int &row) { row = (int)cell; }

template <class T> LSV_INLINE void load_row(const T *table, int cell, T column[4]) {
  const Row<T> row = ((const Row<T> *)table)[cell];
  LSV_UNROLL
  for (int c = 0; c < 4; c++) column[c] = row.column[c];
}
