/* Threads do all their work in a key destructor that runs after the allocator's, in the first round or in the last. */
#include "check.h"
#include <limits.h>

static pthread_key_t key;

static void destroy(void *rounds) {
  if ((uintptr_t)rounds > 1) pthread_setspecific(key, (char *)rounds - 1);
  else for (int step = 0; step < 100000; step++) free(filled(100, 1));
}

static void *work(void *rounds) { return free(filled(1, 1)), pthread_setspecific(key, rounds), NULL; }

int main(void) {
  CHECK(!pthread_key_create(&key, destroy));
  join(start(work, (void *)1));
  join(start(work, (void *)PTHREAD_DESTRUCTOR_ITERATIONS));
}
