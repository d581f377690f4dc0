/* How long single calls take while the heap swells and falls: stalls SEED. One thread serves small requests, while the
 * other fills and frees 1 GiB in one block and then in many. Afterwards two threads free for an owner that waits. Prints, as
 * JSON and in nanoseconds, the serving thread's slowest call and 99.99th percentile, the bursting thread's slowest call,
 * and the CPU time of one of those last frees. */
#include "common.h"
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

enum { MOST_CALLS = 4000000, BLOCKS = 8000000, BLOCK = 128 };
static uint32_t served[MOST_CALLS];
static size_t calls;
static void *blocks[BLOCKS];
static atomic_int done;

static uint64_t read_clock(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return time.tv_sec * 1000000000ull + time.tv_nsec;
}

#define TIMED(call) ({ uint64_t began = read_clock(CLOCK_MONOTONIC); call; read_clock(CLOCK_MONOTONIC) - began; })

static void *serve(void *seed) {
  for (uint64_t random = (uintptr_t)seed; !done && calls + 40 <= MOST_CALLS; usleep(100))
    for (int step = 0; step < 20; step++) {
      size_t size = step ? skewed(&random, 16, 8) : 40 << 10;
      char *volatile block;
      served[calls++] = TIMED(block = malloc(size));
      *block = 1;
      served[calls++] = TIMED(free(block));
    }
  return NULL;
}

static void *free_half(void *half) {
  uint64_t began = read_clock(CLOCK_THREAD_CPUTIME_ID);
  for (size_t index = 0; index < BLOCKS / 2; index++)
    if (index % 64) free(blocks[(size_t)half * (BLOCKS / 2) + index]);
  return (void *)(read_clock(CLOCK_THREAD_CPUTIME_ID) - began);
}

static int ascending(const void *left, const void *right) {
  return (*(const uint32_t *)left > *(const uint32_t *)right) - (*(const uint32_t *)left < *(const uint32_t *)right);
}

static uint64_t slowest;
static void note(uint64_t time) { slowest = time > slowest ? time : slowest; }

int main(int argc, char **argv) {
  memset(served, 1, sizeof served);
  pthread_t server, helpers[2];
  pthread_create(&server, NULL, serve, (void *)seed_of(argc, argv, 1));
  for (int round = 0; round < 2; round++) {
    char *volatile whole = memset(present(malloc(1 << 30)), 1, 1 << 30);
    note(TIMED(free(whole)));
  }
  for (size_t index = 0; index < BLOCKS; index++) note(TIMED(blocks[index] = malloc(BLOCK))), *(char *)blocks[index] = 1;
  for (size_t index = 0; index < BLOCKS; index++) note(TIMED(free(blocks[index])));
  done = 1;
  pthread_join(server, NULL);

  for (size_t index = 0; index < BLOCKS; index++) *(char *)(blocks[index] = present(malloc(BLOCK / 2))) = 1;
  uint64_t freeing = 0;
  for (size_t half = 0; half < 2; half++) pthread_create(&helpers[half], NULL, free_half, (void *)half);
  for (size_t half = 0; half < 2; half++) {
    void *time;
    pthread_join(helpers[half], &time);
    freeing += (uint64_t)time;
  }
  qsort(served, calls, sizeof *served, ascending);
  printf("{\"slowest\": %u, \"tail\": %u, \"bursting\": %" PRIu64 ", \"remote_free\": %" PRIu64 "}\n", served[calls - 1],
         served[calls - 1 - calls / 10000], slowest, freeing / BLOCKS);
}
