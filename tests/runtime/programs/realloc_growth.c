/* A block grows by 8 bytes at a time to 64 MiB. Copying it at every page would move 512 GiB.
 * realloc_growth MOST_MIB, the bound on peak RSS. */
#include "check.h"

int main(int argc, char **argv) {
  CHECK(!setrlimit(RLIMIT_CPU, &(struct rlimit){20, 20}));
  size_t *words = NULL, count = 64 * MIB / sizeof *words;
  for (size_t index = 0; index < count; index++) {
    CHECK(words = realloc(words, (index + 1) * sizeof *words));
    words[index] = index;
  }
  CHECK_BELOW(peak_rss(), atoi(argv[1]) * MIB);
  for (; count; count /= 2) {
    CHECK(words = realloc(words, count * sizeof *words));
    for (size_t index = 0; index < count; index++) CHECK(words[index] == index);
  }
  free(words);
}
