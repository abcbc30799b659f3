// Runs CUDA source on one CPU thread. Blocks run in turn, and each CUDA thread is a fiber that runs
// alone from one barrier to the next: the least friendly order for code that lacks a barrier.
#undef _FORTIFY_SOURCE  // its longjmp refuses to go to another stack
#include <setjmp.h>
#include <ucontext.h>

#include <cstring>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "intrinsics.h"

#define DYNAMIC_SHARED_MEMORY emulator::shared.data()
#define __syncthreads() emulator::pause_at(__LINE__)

static struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;

template <class T> T atomicAdd(T *address, T value) {
  return std::exchange(*address, *address + value);
}

namespace emulator {

enum Outcome { FINISHED, DIVERGED, OVERRAN };
constexpr int RETURNED = -1, STACK_BYTES = 1 << 15, GUARD_BYTES = 1 << 16;
constexpr char POISON = -1;  // NaN as a real

// A fiber is made once and then resumed by _longjmp, since swapcontext calls the operating system.
struct Fiber {
  jmp_buf place;
  int line;  // of the barrier at which it waits
  char stack[STACK_BYTES];
};

static jmp_buf scheduler;
static std::vector<std::unique_ptr<Fiber>> fibers;
static std::vector<char> shared;
static void (*body)();
static void **arguments;

static __attribute__((noinline)) void pause_at(int line) {
  fibers[threadIdx.x]->line = line;
  if (!_setjmp(fibers[threadIdx.x]->place)) _longjmp(scheduler, 1);
}

static __attribute__((noinline)) void resume(unsigned thread) {
  threadIdx.x = thread;
  if (!_setjmp(scheduler)) _longjmp(fibers[thread]->place, 1);
}

static __attribute__((noinline)) void add_fiber() {
  threadIdx.x = fibers.size();
  fibers.emplace_back(new Fiber);
  ucontext_t context;
  getcontext(&context);
  context.uc_stack.ss_sp = fibers.back()->stack;
  context.uc_stack.ss_size = STACK_BYTES;
  makecontext(&context, [] { for (;; body()) pause_at(RETURNED); }, 0);
  if (!_setjmp(scheduler)) setcontext(&context);
}

static Outcome run_block() {
  while (fibers.size() < blockDim.x) add_fiber();
  do {
    for (unsigned t = 0; t < blockDim.x; t++) resume(blockIdx.x % 2 ? blockDim.x - 1 - t : t);
    for (unsigned t = 0; t < blockDim.x; t++)
      if (fibers[t]->line != fibers[0]->line) return fibers.clear(), DIVERGED;
  } while (fibers[0]->line != RETURNED);
  return FINISHED;
}

// Runs the blocks from `first` to `end` of a grid.
static Outcome run(unsigned first, unsigned end, unsigned blocks, unsigned threads, int bytes) {
  static const std::vector<char> guard(GUARD_BYTES, POISON);
  gridDim.x = blocks;
  blockDim.x = threads;
  for (blockIdx.x = first; blockIdx.x < end; blockIdx.x++) {
    shared.resize(bytes + GUARD_BYTES);
    memset(shared.data(), POISON, shared.size());
    if (run_block() == DIVERGED) return DIVERGED;
    if (memcmp(shared.data() + bytes, guard.data(), GUARD_BYTES)) return OVERRAN;
  }
  return FINISHED;
}

template <class... Parameter, size_t... I>
void call(void (*kernel)(Parameter...), std::index_sequence<I...>) {
  kernel(*(Parameter *)arguments[I]...);
}
template <class... Parameter> void call(void (*kernel)(Parameter...)) {
  call(kernel, std::index_sequence_for<Parameter...>{});
}

// NumPy's code for a type, such as "f4", with a "*" before it for a pointer.
template <class T> std::string type_code() {
  if constexpr (std::is_pointer_v<T>) return "*" + type_code<std::remove_pointer_t<T>>();
  if constexpr (std::is_class_v<T>) return "V" + std::to_string(sizeof(T));
  const char *kind = std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u";
  return kind + std::to_string(sizeof(T));
}
template <class... Parameter> std::string signature(void (*)(Parameter...)) {
  return ((type_code<Parameter>() + " ") + ...);
}

}  // namespace emulator

#define EMULATE(kernel)                                                                           \
  extern "C" const char *signature_##kernel() {                                                   \
    static const std::string text = emulator::signature(kernel);                                  \
    return text.c_str();                                                                          \
  }                                                                                               \
  extern "C" int run_##kernel(unsigned first, unsigned end, unsigned blocks, unsigned threads,    \
                              int bytes, void **arguments) {                                      \
    emulator::arguments = arguments;                                                              \
    emulator::body = [] { emulator::call(kernel); };                                              \
    return emulator::run(first, end, blocks, threads, bytes);                                     \
  }
