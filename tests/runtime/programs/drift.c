/* One thread allocates and another only frees, while the size drifts. At most 12 MiB are live. */
#include "check.h"

static int ends[2], acknowledged[2];

static void *consume(void *unused) {
  for (void *blocks; read(ends[0], &blocks, sizeof blocks) > 0;) {
    free_chain(blocks);
    CHECK(write(acknowledged[1], "", 1) == 1);
  }
  return unused;
}

int main(void) {
  CHECK(!pipe(ends) && !pipe(acknowledged) && write(acknowledged[1], "\0", 2) == 2);
  pthread_t consumer = start(consume, NULL);
  for (size_t size = 48; size < 200 * KIB; size += size / 12) {
    void *blocks = chain(size, 4 * MIB);
    char token;
    CHECK(read(acknowledged[0], &token, 1) == 1 && write(ends[1], &blocks, sizeof blocks) == sizeof blocks);
  }
  close(ends[1]);
  join(consumer);
  CHECK_BELOW(peak_rss(), 6 * 12 * MIB);
}
