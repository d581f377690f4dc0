/* Four threads free nearly all the blocks of an owner that waits. Each block is dealt with once, and none stays in the post,
 * so the memory serves other threads. */
#include "check.h"

enum { BLOCKS = 4000000, SENDERS = 4 };
static void *blocks[BLOCKS];

static void *send(void *part) {
  for (size_t index = (size_t)part * (BLOCKS / SENDERS); index < ((size_t)part + 1) * (BLOCKS / SENDERS); index++)
    if (index % 64) free(blocks[index]);
  return NULL;
}

static void *reuse(void *unused) {
  malloc_trim(0);
  /* Under pools by context, the holes serve another context only once they have stood empty for a while. */
  for (int step = 0; step < 30; step++) free(filled(MIB, 1)), usleep(10000);
  return chain(64, BLOCKS * 60);
}

int main(void) {
  for (size_t index = 0; index < BLOCKS; index++) blocks[index] = filled(64, 1);
  long long full = rss();
  pthread_t senders[SENDERS];
  for (size_t part = 0; part < SENDERS; part++) senders[part] = start(send, (void *)part);
  for (size_t part = 0; part < SENDERS; part++) join(senders[part]);
  join(start(reuse, NULL));
  CHECK_BELOW(rss(), full + 16 * MIB);
  for (size_t index = 0; index < BLOCKS; index += 64) CHECK(holds(blocks[index], 1, 64));
}
