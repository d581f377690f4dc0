/* Memory comes back after a burst of 76 MiB: after_burst SITUATION RARITY MEBIBYTES. It has to fall under that much. */
#include "burst.h"

static size_t rarity;
static pthread_barrier_t ready;

static void *burst_and_sleep(void *frees) {
  make_burst(rarity);
  if (frees) end_burst(NULL);
  for (;;) pthread_barrier_wait(&ready);
}

static void *burst_and_end(void *unused) { return make_burst(rarity), end_burst(unused); }

/* The kernel fills in every huge page's worth of such a mapping that has a page resident. */
static void check_huge_pages(int is_dense) {
  FILE *mappings = fopen("/proc/self/smaps", "r");
  char line[512];
  long long asking = 0;
  for (uintptr_t start = 0, end = 0, from, to; fgets(line, sizeof line, mappings);) {
    if (sscanf(line, "%lx-%lx ", &from, &to) == 2) start = from, end = to;
    if (strncmp(line, "VmFlags:", 8)) continue;
    for (size_t index = 0; index < survivors; index++) {
      if ((uintptr_t)lasting[index] - start >= end - start) continue;
      if (strstr(line, " hg")) asking++;
      else CHECK(strstr(line, " nh"));
    }
  }
  fclose(mappings);
  CHECK(is_dense ? asking > survivors / 2 : !asking);
}

int main(int argc, char **argv) {
  const char *situation = argv[1];
  long long most = atol(argv[3]);
  rarity = atol(argv[2]);
  pthread_barrier_init(&ready, NULL, 2);
  if (!strcmp(situation, "sleeper") || !strcmp(situation, "sleeping-owner")) {
    start(burst_and_sleep, strcmp(situation, "sleeper") ? NULL : &ready);
    pthread_barrier_wait(&ready);
    if (strcmp(situation, "sleeper")) end_burst(NULL);
  } else if (!strcmp(situation, "ended")) {
    join(start(burst_and_end, NULL));
  } else if (!strcmp(situation, "in-two-steps")) {
    make_burst(rarity);
    for (size_t index = 0; index < BURST; index += 10) free(passing[index]), passing[index] = NULL;
    while (thread_count() > 1) usleep(10000);
    end_burst(NULL);
  } else {
    burst_and_end(NULL), burst_and_end(NULL);
  }
  if (!strcmp(situation, "trim")) CHECK(malloc_trim(0) && status_bytes("RssAnon:") < most * MIB);
  await(most, !getenv("IDLE"));
  if (!strcmp(situation, "trim")) check_huge_pages(0);
  if (!strcmp(situation, "trickle")) CHECK(thread_count() == 1);
  /* Light traffic stays on the pages that are resident, and the next burst gets all the others back. */
  for (int step = 0; step < 2000; step++) light_request();
  CHECK_BELOW(status_bytes("RssAnon:"), (most + 1) * MIB);
  make_burst(0);
  CHECK_BELOW(status_bytes("RssAnon:"), 100 * MIB);
  if (!strcmp(situation, "trim")) check_huge_pages(getenv("DENSE") != NULL);
  verify_survivors();
}
