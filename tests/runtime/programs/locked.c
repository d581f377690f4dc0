/* Programs that lock their memory: locked small|reserve|variables. `small` has the usual limit of 8 MiB. The other two warm
 * a reserve, having called mallopt or relying on glibc's variables, and must not fault from then on. */
#include "check.h"

static void lock_within_limit(void) {
  CHECK(!setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){8 * MIB, 8 * MIB}) && (getuid() || !setuid(65534)));
  free(filled(100, 1));
  CHECK(!mlockall(MCL_CURRENT | MCL_FUTURE));
  for (int round = 0; round < 20; round++) free_chain(chain(round % 2 ? 300 : MIB, 2 * MIB));
}

static void use_reserve(void) {
  static const size_t sizes[] = {16, 2000, 200000, 20 * MIB};
  for (size_t index = 0; index < COUNT(sizes); index++) free_chain(chain(sizes[index], 60 * MIB));
  free(realloc(realloc(calloc(30, MIB), 34 * MIB), 40 * MIB));
}

int main(int argc, char **argv) {
  if (!strcmp(argv[1], "small")) return lock_within_limit(), 0;
  CHECK(!mlockall(MCL_CURRENT | MCL_FUTURE));
  if (!strcmp(argv[1], "reserve")) CHECK(mallopt(M_TRIM_THRESHOLD, -1) && mallopt(M_MMAP_MAX, 0));
  free(filled(128 * MIB, 1));
  long long warm = page_faults();
  use_reserve();
  /* Long enough for the clock to release what it may. */
  for (int step = 0; step < 40; step++) free_chain(chain(100, 64 * KIB)), usleep(10000);
  use_reserve();
  CHECK_BELOW(page_faults() - warm, 8);
}
