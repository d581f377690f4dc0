/* Two sites make blocks of one size. The thread that made them frees them, or another does: relay maker|other. */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum { PAIRS = 40000, SIZE = 64 };

static void *volatile keys[PAIRS], *volatile values[PAIRS];

static void *free_all(void *unused) {
  for (int pair = 0; pair < PAIRS; pair++) {
    free(keys[pair]);
    free(values[pair]);
  }
  return unused;
}

int main(int argc, char **argv) {
  for (int pair = 0; pair < PAIRS; pair++) {
    keys[pair] = malloc(SIZE);
    values[pair] = malloc(SIZE);
  }
  if (argc < 2 || strcmp(argv[1], "other")) return free_all(NULL) != NULL;
  pthread_t other;
  return pthread_create(&other, NULL, free_all, NULL) || pthread_join(other, NULL);
}
