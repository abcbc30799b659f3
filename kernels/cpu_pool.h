// Threads that outlive a step. The caller works too and waits only for threads that have joined
// in, so a busy machine, or a forked child that has no workers, slows a run and never stalls it.
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

namespace {

class Pool {
 public:
  // Calls job() on up to `threads` threads. The job must claim its work from a shared counter.
  static void run(int threads, const std::function<void()> &job) {
    static std::atomic_flag busy = ATOMIC_FLAG_INIT;
    static Pool *pool = nullptr;  // never freed: its threads wait on it until the process ends
    if (threads <= 1 || busy.test_and_set()) return job();
    if (!pool || pool->process != getpid()) pool = new Pool;
    pool->share(threads - 1, job);
    busy.clear();
  }

 private:
  void share(int helpers, const std::function<void()> &work) {
    try {
      for (; workers < helpers; workers++) std::thread([this] { serve(); }).detach();
    } catch (const std::system_error &) {
      // The threads that did start take all the work, and the result is the same.
    }
    {
      std::lock_guard<std::mutex> lock(mutex);
      job = &work;
      seats = helpers;
      generation++;
    }
    wake.notify_all();
    work();
    {
      std::lock_guard<std::mutex> lock(mutex);
      seats = 0;
    }
    while (active) std::this_thread::yield();
  }

  void serve() {
    for (unsigned seen = 0;;) {
      // Waking a thread is slow, so it stays awake through the estimate between two steps.
      auto until = std::chrono::steady_clock::now() + std::chrono::milliseconds(2);
      while (generation == seen && std::chrono::steady_clock::now() < until)
        std::this_thread::yield();
      std::unique_lock<std::mutex> lock(mutex);
      wake.wait(lock, [&] { return generation != seen; });
      seen = generation;
      if (seats == 0) continue;
      seats--;
      active++;
      lock.unlock();
      (*job)();
      active--;
    }
  }

  const pid_t process = getpid();
  std::mutex mutex;
  std::condition_variable wake;
  std::atomic<unsigned> generation{0};
  std::atomic<int> active{0};
  const std::function<void()> *job = nullptr;
  int workers = 0, seats = 0;
};

}  // namespace
