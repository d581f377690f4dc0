/* Knuth's equilibrium test. Each step frees the blocks whose time has come, and makes one with a random lifetime:
 * knuth SEED. Prints, as JSON, the live bytes at the last step and the pool's resident bytes: then, once every block is
 * freed, and after malloc_trim. The pool is every page that has ever held one of the blocks. */
#include "common.h"
#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

enum { STEPS = 50000, BLOCK = 32, LIFETIME = 5000 };

struct block {
  struct block *next;
  char payload[BLOCK - sizeof(struct block *)];
};

static struct block *due[STEPS + LIFETIME];
static uintptr_t pages[2 * STEPS];
static size_t page_count, page_size, live;

static void note_page(uintptr_t address) {
  uintptr_t page = address & -page_size;
  for (size_t index = 0; index < page_count; index++)
    if (pages[index] == page) return;
  pages[page_count++] = page;
}

static size_t resident(void) {
  size_t bytes = 0;
  for (size_t index = 0; index < page_count; index++) {
    unsigned char state;
    if (!mincore((void *)pages[index], page_size, &state) && state & 1) bytes += page_size;
  }
  return bytes;
}

static void expire(int step) {
  for (struct block *block = due[step], *next; block; block = next) {
    next = block->next;
    free(block);
    live -= BLOCK;
  }
}

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 1);
  page_size = sysconf(_SC_PAGESIZE);
  for (int step = 0; step < STEPS; step++) {
    expire(step);
    struct block *block = memset(present(malloc(BLOCK)), step, BLOCK);
    struct block **list = &due[step + 1 + below(&random, LIFETIME)];
    block->next = *list;
    *list = block;
    live += BLOCK;
    note_page((uintptr_t)block);
    note_page((uintptr_t)block + BLOCK - 1);
  }
  size_t live_at_end = live, at_end = resident();
  for (int step = STEPS; step < STEPS + LIFETIME; step++) expire(step);
  size_t freed = resident();
  malloc_trim(0);
  size_t trimmed = resident();
  printf("{\"live\": %zu, \"resident\": %zu, \"freed\": %zu, \"trimmed\": %zu}\n", live_at_end, at_end, freed, trimmed);
}
