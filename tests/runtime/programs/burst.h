/* A burst of temporaries with a few survivors among them, all from one wrapper of malloc. */
#include "check.h"

enum { BURST = 200000, BLOCK = 400 };
static void *passing[BURST], *lasting[BURST];
static size_t survivors;

__attribute__((noipa)) static void *wrapper(size_t size, int byte) { return filled(size, byte); }

__attribute__((noipa)) static void keep(void) {
  volatile char frame[40] = {0};
  lasting[survivors++] = wrapper(BLOCK, 7 + frame[0]);
}

/* One block in about `rarity` survives, or none for zero. */
static void make_burst(size_t rarity) {
  uint64_t random = survivors + 1;
  for (size_t index = 0; index < BURST; index++) {
    passing[index] = wrapper(BLOCK, 1);
    if (rarity && !below(&random, rarity)) keep();
  }
}

static void *end_burst(void *unused) {
  for (size_t index = 0; index < BURST; index++) free(passing[index]);
  return unused;
}

static void verify_survivors(void) {
  for (size_t index = 0; index < survivors; index++) CHECK(holds(lasting[index], 7, BLOCK));
}

static void light_request(void) {
  for (size_t size = 24; size < 1000; size *= 2) free_chain(chain(size, 4 * size));
}

/* Waits until anonymous RSS is under `mebibytes`, with light traffic or none. */
static void await(long long mebibytes, int has_traffic) {
  for (int step = 0; step < 3000 && status_bytes("RssAnon:") >= mebibytes * MIB; step++) {
    if (has_traffic) light_request();
    usleep(10000);
  }
  CHECK_BELOW(status_bytes("RssAnon:"), mebibytes * MIB);
}
