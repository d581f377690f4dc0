/* Large buffers, as in a media or file service: each job reads its input into a buffer that grows, works in zeroed
 * scratch space, and leaves its output in a cache that evicts at random: buffers SEED. */
#include "common.h"

enum { JOBS = 1800, CACHED = 48, CHUNK = 16 << 10 };

static unsigned char *receive(uint64_t *random, size_t length) {
  unsigned char *input = NULL;
  for (size_t filled = 0, room = 0; filled < length; filled += CHUNK) {
    if (filled + CHUNK > room) input = present(realloc(input, room += room / 2 + CHUNK));
    memset(input + filled, draw(random), CHUNK);
  }
  return input;
}

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 1), sum = 0;
  unsigned char *cache[CACHED] = {0};
  for (int job = 0; job < JOBS; job++) {
    size_t length = job % 300 == 150 ? 24 << 20 : skewed(&random, 32 << 10, 7);
    unsigned char *input = receive(&random, length), *scratch = present(calloc(length / 4, 1));
    for (size_t at = 0; at < length / 4; at += 64) sum += scratch[at] += input[at * 4];

    unsigned char **slot = &cache[below(&random, CACHED)];
    if (*slot) sum += (*slot)[CHUNK - 1];
    free(*slot);
    *slot = memcpy(present(malloc(length / 2)), input, length / 2);
    free(scratch);
    free(input);
  }
  for (int slot = 0; slot < CACHED; slot++) free(cache[slot]);
  printf("%" PRIu64 "\n", sum);
}
