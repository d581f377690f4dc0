/* Uses the rarer functions beside the common ones, on two threads, with stack buffers in the callers. With -DPRIVATE it
 * also frees by jemalloc's own function, with -DOPTIONS it has defaults for AddressSanitizer, and with an argument it
 * overruns a block. */
#include "check.h"

#ifdef PRIVATE
void sdallocx(void *block, size_t size, int flags);
#endif
#ifdef OPTIONS
const char *__asan_default_options(void) { return "detect_leaks=0"; }
#endif

static void *work(void *unused) {
  char text[40];
  for (int round = 0; round < 1000; round++) {
    snprintf(text, sizeof text, "round %d", round);
    char *copy = reallocarray(strdup(text), 50, 8);
    CHECK(!strcmp(copy, text) && malloc_usable_size(copy) >= 400);
    free(copy);
    free(realloc(aligned_alloc(64, 128), 4000));
    CHECK(!posix_memalign((void **)&copy, 256, 100));
    free(copy);
    free(calloc(3, 5));
#ifdef PRIVATE
    sdallocx(malloc(100), 100, 0);
#endif
  }
  return unused;
}

int main(int argc, char **argv) {
  pthread_t other = start(work, NULL);
  work(NULL);
  join(other);
  if (argc > 1) ((volatile char *)malloc(8))[8] = 1;
  puts("done");
}
