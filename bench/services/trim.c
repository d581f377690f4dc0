/* A preload that calls malloc_trim every other second, which is the best that glibc's allocator can be made to do. */
#include <malloc.h>
#include <pthread.h>
#include <unistd.h>

static void *trim(void *unused) {
  for (;; malloc_trim(0)) sleep(2);
  return unused;
}

__attribute__((constructor)) static void start(void) { pthread_create(&(pthread_t){0}, NULL, trim, NULL); }
