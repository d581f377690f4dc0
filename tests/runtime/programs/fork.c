/* The process forks while other threads allocate, start and exit. The fork handlers and the child allocate too. */
#include "check.h"
#include <stdatomic.h>
#include <sys/wait.h>

static _Atomic(void *) shared[256];
static atomic_int stop;

static void *churn(void *seed) {
  uint64_t random = (uintptr_t)seed;
  for (int step = 0; step < 300; step++) {
    size_t size = 8 + below(&random, step % 64 ? step % 4 ? 300 : 100 * KIB : 20 * MIB);
    char *block = malloc(size);
    CHECK(block);
    memset(block, 5, 8);
    void *old = atomic_exchange(&shared[below(&random, COUNT(shared))], block);
    CHECK(!old || holds(old, 5, 8));
    free(old);
  }
  return NULL;
}

static void *keep_churning(void *seed) {
  for (char *next = seed; !stop; next += 2) {
    churn(next);
    join(start(churn, next + 1));
  }
  return NULL;
}

static void allocate(void) {
  free(filled(100, 1));
  free(filled(200 * KIB, 1));
}

/* A library that allocates under its own lock, and whose constructor has that lock taken for fork. The constructors of
 * a program's libraries run before those of a preload. */
static pthread_mutex_t library_lock = PTHREAD_MUTEX_INITIALIZER;

static void enter_library(void) {
  pthread_mutex_lock(&library_lock);
  allocate();
}

static void leave_library(void) {
  allocate();
  pthread_mutex_unlock(&library_lock);
}

static void set_up_library(void) { pthread_atfork(enter_library, leave_library, leave_library); }
__attribute__((section(".preinit_array"), used)) static void (*const early)(void) = set_up_library;

static void *use_library(void *unused) {
  for (; !stop; usleep(100)) {
    enter_library();
    usleep(300);
    leave_library();
  }
  return unused;
}

int main(void) {
  alarm(60);
  pthread_atfork(allocate, allocate, allocate);
  pthread_t threads[] = {start(keep_churning, (void *)100000), start(keep_churning, (void *)200000),
                         start(use_library, NULL)};
  for (uintptr_t round = 0; round < 30; round++) {
    pid_t child = fork();
    if (!child) {
      alarm(60);
      churn((void *)round);
      join(start(churn, (void *)round));
      malloc_trim(0);
      _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child);
    if (status) FAIL("the child ended with wait status %#x", status);
  }
  stop = 1;
  for (size_t index = 0; index < COUNT(threads); index++) join(threads[index]);
}
