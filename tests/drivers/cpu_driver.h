// Comes before kernels/cpu.cpp, and makes a program of it.
#include "serve.h"

static void launch_kernel(void *kernel, const Launch &launch, const void *arguments) {
  ((void (*)(int, const void *))kernel)((int)launch.threads, arguments);
}
