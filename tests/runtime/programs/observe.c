/* Prints one number, which a config key should change: observe WHAT AMOUNT. */
#include "check.h"

static char *blocks[1 << 16];

static int is_resident(char *address) {
  unsigned char state;
  return !mincore((void *)((uintptr_t)address & -sysconf(_SC_PAGESIZE)), 1, &state) && state & 1;
}

static void fill_blocks(size_t size, size_t count) {
  for (size_t index = 0; index < count; index++) blocks[index] = filled(size, 1);
}

static long long usable(size_t size) { return malloc_usable_size(malloc(size)); }

static long long usable_once_hot(size_t size) {
  chain(size, 64 * MIB);
  return usable(size);
}

static long long usable_after_step(size_t size) { return malloc_usable_size(realloc(malloc(size - 16), size)); }

static long long from_glibc(size_t size) {
  char *block = malloc(size);
  extern char end;
  return &end < block && block < (char *)sbrk(0);
}

/* Frees a few neighbours from the lowest address up. Gives the index of the one that its slab reuses first. */
static long long first_reused(size_t size) {
  fill_blocks(size, 32);
  for (int index = 4; index < 12; index++) free(blocks[index]), malloc_trim(0); /* That empties the thread's cache. */
  for (int tries = 0; tries < 10000; tries++) {
    char *block = malloc(size);
    for (int index = 4; index < 12; index++)
      if (block == blocks[index]) return index;
  }
  return -1;
}

/* The most bytes of blocks that lie end to end. Slabs whose size the blocks do not divide have a gap between them. */
static long long longest_run(size_t size) {
  long long run = 1, longest = 1;
  fill_blocks(size, 8 * MIB / size);
  for (size_t index = 1; index < 8 * MIB / size; index++) {
    run = llabs(blocks[index] - blocks[index - 1]) == size ? run + 1 : 1;
    if (run > longest) longest = run;
  }
  return longest * size;
}

/* How many of a page's 64 cache lines start a block. */
static long long first_lines(size_t size) {
  uint64_t lines = 0;
  fill_blocks(size, 4 * MIB / size);
  for (size_t index = 0; index < 4 * MIB / size; index++) lines |= 1ull << (uintptr_t)blocks[index] / 64 % 64;
  return __builtin_popcountll(lines);
}

/* The page faults of ten waves of 8 MiB, after the first. */
static long long wave_faults(size_t size) {
  free_chain(chain(size, 8 * MIB));
  long long before = page_faults();
  for (int wave = 0; wave < 10; wave++) free_chain(chain(size, 8 * MIB));
  return page_faults() - before;
}

/* Peak MiB when 48 MiB of one size are freed, and then a mapping as large is filled. */
static long long peak_after_growth(size_t size) {
  free_chain(chain(size, 48 * MIB));
  filled(48 * MIB, 1);
  return peak_rss() / MIB;
}

/* Peak MiB when 48 MiB of one size are freed, and 48 MiB of another follow. */
static long long peak_after_change(size_t size) {
  free_chain(chain(size, 48 * MIB));
  chain(4 * size, 48 * MIB);
  return peak_rss() / MIB;
}

static long long asks_for_huge_pages(char *block) {
  FILE *mappings = fopen("/proc/self/smaps", "r");
  char line[512];
  for (uintptr_t start, end, inside = 0; fgets(line, sizeof line, mappings);) {
    if (sscanf(line, "%lx-%lx ", &start, &end) == 2) inside = start <= (uintptr_t)block && (uintptr_t)block < end;
    if (inside && !strncmp(line, "VmFlags:", 8)) return strstr(line, " hg") != NULL;
  }
  FAIL("%p is not mapped", block);
}

static long long first_is_huge(size_t size) { return asks_for_huge_pages(malloc(size)); }
static long long last_is_huge(size_t size) { return asks_for_huge_pages(chain(size, 40 * MIB)); }
static long long resident_ahead(size_t distance) { return is_resident((char *)malloc(3000) + distance); }

/* The percentage of a new block that is resident before its first touch. */
static long long resident_part(size_t size) {
  char *block = malloc(size);
  long long resident = 0;
  for (int part = 0; part < 100; part++) resident += is_resident(block + size / 100 * part);
  return resident;
}

/* Frees one block in every `stride` of a full heap. Gives the percentage of as many new blocks that fill the holes. */
static long long holes_filled(size_t stride) {
  size_t count = COUNT(blocks), holes = count / stride, filling = 0;
  fill_blocks(128, count);
  for (size_t index = 0; index < holes; index++) {
    memset(blocks[index * stride], 2, 128);
    free(blocks[index * stride]);
  }
  for (size_t index = 0; index < holes; index++) filling += ((volatile char *)malloc(128))[64] == 2;
  return 100 * filling / holes;
}

static long long mapped_mib(size_t size) {
  filled(size, 1);
  return status_bytes("VmSize:") / MIB;
}

static long long unmapped_by_free(size_t size) {
  char *block = filled(size, 1);
  free(block);
  return msync((void *)((uintptr_t)block & -sysconf(_SC_PAGESIZE)), 1, MS_ASYNC) && errno == ENOMEM;
}

/* Leaves holes of 3, 2 and 5 units, in that order. Gives the size of the one that a request for 2 goes to. */
static long long chosen_hole(size_t unit) {
  static const size_t holes[] = {3, 2, 5};
  for (size_t index = 0; index < COUNT(holes); index++) {
    blocks[index] = filled(holes[index] * unit, 1);
    filled(unit, 1);
  }
  for (size_t index = 0; index < COUNT(holes); index++) free(blocks[index]);
  char *block = malloc(2 * unit);
  for (size_t index = 0; index < COUNT(holes); index++)
    if (blocks[index] <= block && block < blocks[index] + holes[index] * unit) return holes[index];
  return 0;
}

/* Resident MiB after 100 MiB of one size are freed, memory is used outside the heap, and the heap sees light use. */
static long long kept_under_pressure(size_t outside) {
  free_chain(chain(256, 100 * MIB));
  memset(mmap(NULL, outside, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1, outside);
  for (int round = 0; round < 30; round++) {
    free_chain(chain(256, 2 * MIB));
    usleep(20000);
  }
  return (rss() - outside) / MIB;
}

#define ENTRY(name) {#name, name}
static const struct { const char *name; long long (*measure)(size_t); } observations[] = {
    ENTRY(usable),        ENTRY(usable_once_hot),   ENTRY(from_glibc),        ENTRY(first_reused),
    ENTRY(longest_run),   ENTRY(first_lines),       ENTRY(wave_faults),       ENTRY(peak_after_growth),
    ENTRY(first_is_huge), ENTRY(peak_after_change), ENTRY(last_is_huge),      ENTRY(resident_ahead),
    ENTRY(mapped_mib),    ENTRY(unmapped_by_free),  ENTRY(chosen_hole),       ENTRY(kept_under_pressure),
    ENTRY(resident_part), ENTRY(holes_filled),      ENTRY(usable_after_step),
};

int main(int argc, char **argv) {
  for (size_t index = 0; argc == 3 && index < COUNT(observations); index++)
    if (!strcmp(argv[1], observations[index].name))
      return printf("%lld\n", observations[index].measure(atoll(argv[2]))) < 0;
  FAIL("%s takes the name of an observation and an amount", argv[0]);
}
