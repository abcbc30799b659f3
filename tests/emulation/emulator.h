// Runs CUDA source on one CPU thread. Blocks run in turn, and each CUDA thread is a fiber that runs
// alone from one barrier to the next: the least friendly order for code that lacks a barrier.
#include <ucontext.h>

#include <algorithm>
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

struct Fiber {
  ucontext_t context;
  int line;  // of the barrier at which it waits
};

static ucontext_t scheduler;
static std::vector<Fiber> fibers;
static std::vector<char> stacks, shared;
static void (*body)();
static void **arguments;

static void pause_at(int line) {
  fibers[threadIdx.x].line = line;
  swapcontext(&fibers[threadIdx.x].context, &scheduler);
}

static Outcome run_block() {
  for (unsigned t = 0; t < blockDim.x; t++) {
    ucontext_t &context = fibers[t].context;
    getcontext(&context);
    context.uc_stack.ss_sp = &stacks[t * STACK_BYTES];
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, [] { body(), pause_at(RETURNED); }, 0);
  }
  do {
    for (unsigned t = 0; t < blockDim.x; t++) {
      threadIdx.x = blockIdx.x % 2 ? blockDim.x - 1 - t : t;
      swapcontext(&scheduler, &fibers[threadIdx.x].context);
    }
    for (const Fiber &fiber : fibers)
      if (fiber.line != fibers[0].line) return DIVERGED;
  } while (fibers[0].line != RETURNED);
  return FINISHED;
}

// Runs the blocks from `first` to `end` of a grid.
static Outcome run(unsigned first, unsigned end, unsigned blocks, unsigned threads, int bytes) {
  gridDim.x = blocks;
  blockDim.x = threads;
  fibers.resize(threads);
  stacks.resize(threads * STACK_BYTES);
  for (blockIdx.x = first; blockIdx.x < end; blockIdx.x++) {
    shared.assign(bytes + GUARD_BYTES, POISON);
    if (run_block() == DIVERGED) return DIVERGED;
    if (std::count(shared.begin() + bytes, shared.end(), POISON) != GUARD_BYTES) return OVERRAN;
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
