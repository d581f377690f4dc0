/* What the benchmark programs share: seeded random numbers, and allocation that ends the program when it fails. */
#pragma once
#include <inttypes.h>
#include <pthread.h>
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

/* Runs `work` on that many threads. Each gets a word that holds its seed, and leaves its result there. Gives their sum. */
static inline uint64_t on_threads(size_t count, void *(*work)(void *), uint64_t *random) {
  struct worker { pthread_t thread; uint64_t word; } *workers = (struct worker *)present(calloc(count, sizeof *workers));
  uint64_t sum = 0;
  for (size_t at = 0; at < count; at++) {
    workers[at].word = draw(random);
    if (pthread_create(&workers[at].thread, NULL, work, &workers[at].word)) exit(1);
  }
  for (size_t at = 0; at < count; at++) {
    pthread_join(workers[at].thread, NULL);
    sum += workers[at].word;
  }
  free(workers);
  return sum;
}
