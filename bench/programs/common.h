/* What the benchmark programs share: seeded random numbers, and allocation that ends the program when it fails. */
#pragma once
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* SplitMix64. */
static inline uint64_t draw(uint64_t *state) {
  uint64_t bits = *state += 0x9e3779b97f4a7c15;
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
  return bits ^ bits >> 31;
}

static inline size_t below(uint64_t *state, size_t bound) { return (unsigned __int128)draw(state) * bound >> 64; }

/* From `least` to under `least << doublings`, with each doubling as likely as the next. */
static inline size_t skewed(uint64_t *state, size_t least, unsigned doublings) {
  size_t floor = least << below(state, doublings);
  return floor + below(state, floor);
}

/* The seed is every program's last argument. */
static inline uint64_t seed_of(int argc, char **argv, int arguments) {
  if (argc != arguments + 1) {
    fprintf(stderr, "%s takes %d arguments; start it through `run`\n", argv[0], arguments);
    exit(2);
  }
  return strtoull(argv[arguments], NULL, 10);
}

static inline void *present(void *block) {
  if (!block) {
    perror("allocation");
    exit(1);
  }
  return block;
}
