/* A thread's first malloc comes in the last round of its key destructors, after which it gets no more calls. Forty keys
 * are taken before the allocator can take one, and glibc allocates when a thread first sets a key past the 32nd. */
#include "check.h"
#include <limits.h>

enum { THREADS = 3000 };
static pthread_key_t keys[41];

static void destroy(pthread_key_t key, void *round) {
  if ((uintptr_t)round < PTHREAD_DESTRUCTOR_ITERATIONS) pthread_setspecific(key, (char *)round + 1);
  else for (size_t size = 16; size <= 16 * KIB; size *= 4) free(filled(size, 1));
}

static void destroy_first(void *round) { destroy(keys[0], round); }
static void destroy_last(void *round) { destroy(keys[40], round); }

static void take_keys(void) {
  for (int index = 0; index < 40; index++) pthread_key_create(&keys[index], index ? NULL : destroy_first);
}
__attribute__((section(".preinit_array"), used)) static void (*const early)(void) = take_keys;

static void *work(void *key) {
  CHECK(!pthread_setspecific(*(pthread_key_t *)key, (void *)1));
  return NULL;
}

int main(void) {
  free(filled(1, 1));
  CHECK(!pthread_key_create(&keys[40], destroy_last));
  for (int key = 0; key <= 40; key += 40) {
    long long settled = 0;
    for (int number = 0; number < THREADS; number++) {
      join(start(work, &keys[key]));
      if (number == THREADS / 3) settled = rss();
    }
    CHECK_BELOW(rss() - settled, 5 * MIB);
  }
}
