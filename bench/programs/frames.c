/* A few buffers of LEAST to MOST MiB are replaced at random, and each new one is filled: frames BUFFERS LEAST MOST SEED. */
#include "common.h"

enum { WRITTEN_MIB = 6000 };

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 4), sum = 0;
  size_t count = strtoul(argv[1], NULL, 10), least = strtoul(argv[2], NULL, 10) << 20, most = strtoul(argv[3], NULL, 10) << 20;
  if (!count || !least || most < least) return 2;
  unsigned char **buffers = present(calloc(count, sizeof *buffers));
  for (size_t written = 0; written < (size_t)WRITTEN_MIB << 20;) {
    unsigned char **slot = &buffers[below(&random, count)];
    size_t size = least + below(&random, most - least + 1);
    if (*slot) sum += (*slot)[least - 1];
    free(*slot);
    *slot = memset(present(malloc(size)), 1 + written % 7, size);
    written += size;
  }
  printf("%" PRIu64 "\n", sum);
}
