/* Started under `ulimit -v` of 256 MiB: each size in turn fills most of that, is refused, and is freed. */
#include "check.h"

int main(void) {
  static const size_t sizes[] = {256, 100 * KIB, 20 * MIB, 4360};
  struct rlimit limit;
  CHECK(!getrlimit(RLIMIT_AS, &limit) && limit.rlim_cur == 256 * MIB);
  for (size_t index = 0; index < COUNT(sizes); index++) {
    void *head = NULL;
    size_t total = 0;
    for (void **block; errno = 0, (block = malloc(sizes[index])); total += sizes[index]) {
      *block = head;
      head = block;
    }
    CHECK(errno == ENOMEM);
    if (total < 160 * MIB) FAIL("only %zu MiB in blocks of %zu", total / MIB, sizes[index]);
    free_chain(head);
  }
  CHECK(malloc(128 * MIB));
}
