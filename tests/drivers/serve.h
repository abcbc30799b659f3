// The body of a program that runs kernels for a test in another process. See driver.py.
//
// Each array gets an allocation of its exact size, so that AddressSanitizer sees a step outside it.
#include <dlfcn.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

struct Launch {
  uint64_t blocks, threads, shared_bytes;
};

// Calls the exported function `kernel` with the address of its struct.
static void launch_kernel(void *kernel, const Launch &launch, const void *arguments);

static void receive(void *bytes, size_t size) {
  if (size && fread(bytes, size, 1, stdin) != 1) exit(0);  // the test has finished
}

static uint64_t receive_number() {
  uint64_t number;
  receive(&number, sizeof number);
  return number;
}

static std::vector<char> receive_bytes() {
  std::vector<char> bytes(receive_number());
  receive(bytes.data(), bytes.size());
  return bytes;
}

int main() {
  for (;;) {
    Launch launch;
    receive(&launch, sizeof launch);
    const std::vector<char> name = receive_bytes();
    std::vector<std::vector<char>> arrays(receive_number());  // the first is the kernel's struct
    for (std::vector<char> &array : arrays) {
      array = receive_bytes();
      array.reserve(1);  // an empty array is still not a null pointer
    }
    for (uint64_t pointers = receive_number(); pointers; pointers--) {
      struct { uint64_t holder, field, target, offset; } pointer;
      receive(&pointer, sizeof pointer);
      const char *address = arrays[pointer.target].data() + pointer.offset;
      memcpy(&arrays[pointer.holder][pointer.field], &address, sizeof address);
    }
    void *kernel = dlsym(RTLD_DEFAULT, name.data());
    if (!kernel) return fprintf(stderr, "%s\n", dlerror()), 1;
    launch_kernel(kernel, launch, arrays[0].data());
    for (const std::vector<char> &array : arrays) fwrite(array.data(), 1, array.size(), stdout);
    fflush(stdout);
  }
}
