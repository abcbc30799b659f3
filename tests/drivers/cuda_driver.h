// Comes before kernels/cuda.cu, and makes a program of it in which every CUDA thread of every block
// is a thread of the host. So ThreadSanitizer sees a missing barrier or a missing atomic.
#include <pthread.h>

#include <thread>

#include "../emulation/intrinsics.h"
#include "serve.h"

struct Block {
  pthread_barrier_t barrier;
  std::vector<char> shared;
};

static thread_local struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;
static thread_local Block *own_block;

#define __syncthreads() pthread_barrier_wait(&own_block->barrier)
#define DYNAMIC_SHARED_MEMORY own_block->shared.data()

// Relaxed, as on a device: an atomic orders nothing else.
template <class T> T atomicAdd(T *address, T value) {
  return __atomic_fetch_add(address, value, __ATOMIC_RELAXED);
}

static void launch_kernel(void *kernel, const Launch &launch, const void *arguments) {
  std::vector<Block> blocks(launch.blocks);
  std::vector<std::thread> threads;
  for (unsigned b = 0; b < launch.blocks; b++) {
    pthread_barrier_init(&blocks[b].barrier, nullptr, launch.threads);
    blocks[b].shared.assign(launch.shared_bytes, -1);
    for (unsigned t = 0; t < launch.threads; t++)
      threads.emplace_back([&, b, t] {
        threadIdx.x = t, blockIdx.x = b, blockDim.x = launch.threads, gridDim.x = launch.blocks;
        own_block = &blocks[b];
        ((void (*)(const void *))kernel)(arguments);
      });
  }
  for (std::thread &thread : threads) thread.join();
  for (Block &block : blocks) pthread_barrier_destroy(&block.barrier);
}

template <class Arguments> void call_with(void (*kernel)(Arguments), const void *arguments) {
  kernel(*(const Arguments *)arguments);
}

#define DRIVE(kernel) \
  extern "C" void drive_##kernel(const void *arguments) { call_with(kernel, arguments); }
