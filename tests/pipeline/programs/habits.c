// A program with one habit for each of the tuner's decisions.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { PAGES = 3000, NODES = 60000, WAVES = 4 };

static void *pages[PAGES], *kept[NODES], *passing[NODES], *names[NODES], *values[NODES];

__attribute__((noinline)) void *xmalloc(size_t size) { return memset(malloc(size), 1, size); }

__attribute__((noinline)) void keep_node(int index) { kept[index] = malloc(80); }

__attribute__((noinline)) void pass_node(int index) { passing[index] = malloc(80); }

__attribute__((noinline)) void make_name(int index) { names[index] = xmalloc(48); }

__attribute__((noinline)) void make_value(int index) {
  volatile char digits[64] = {48};
  values[index] = xmalloc(digits[0]);
}

__attribute__((noinline)) void append(void) {
  char *line = NULL;
  for (size_t length = 8; length < 2000; length += 8) line = realloc(line, length);
  free(line);
}

int main(void) {
  for (int page = 0; page < PAGES; page++) pages[page] = memset(malloc(4360), 1, 4360);
  for (int wave = 0; wave < WAVES; wave++) {
    for (int index = 0; index < NODES; index++) {
      pass_node(index);
      if (wave > 0) continue;
      keep_node(index);
      make_name(index);
      make_value(index);
    }
    for (int index = 0; index < NODES; index++) free(passing[index]);
  }
  for (int line = 0; line < 100; line++) append();
  // Two blocks in a row from one site: they are neighbours only if the site has slabs of its own.
  printf("%s\n", getenv("SHOW_DISTANCE") && (char *)kept[NODES - 1] - (char *)kept[NODES - 2] == 80 ? "dense" : "done");
}
