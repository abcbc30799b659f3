// The arithmetic that the CPU and the GPU share, as templates with no library behind them.
//
// T is the real type of the state. R is T on a GPU, where a thread holds one particle, and a bundle
// of vectors on a CPU, where VECTORS of them make a tile. W is the same for 32-bit words.
// cpu_lanes.h or cuda_lanes.h comes first, and defines the operations on them.
//
// gpu_lsv/backends/layout.py reads every struct of plain fields from these files, so a field is
// described here and nowhere else. gpu_lsv/backends/numpy/ is the same arithmetic in NumPy.
#include "arguments.h"
#include "noise.h"
#ifdef LSV_BYTES
#include "cpu_quantiles.h"
#else
template <class T> LSV_INLINE void draw_normals(const u32 *words, u32 offset, int, T *normal) {
  *normal = normal_of<T>(*words ^ offset);
}
#endif
#include "brownian.h"
#include "factors.h"
#include "spot.h"
#ifdef LSV_BYTES
#include "cpu_heston.h"
#endif
#include "path_dependent.h"
#include "rates.h"
#include "quanto.h"
#include "local_correlation.h"
#include "barriers.h"
#include "collectors.h"
#include "local_correlation_bins.h"
#include "program.h"
#include "step.h"
#include "tables.h"
#include "rates_term.h"
#include "estimate.h"
#include "runs.h"
#include "mesh.h"
#include "adjoint.h"
