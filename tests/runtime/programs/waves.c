/* Waves of 16 MiB, with light traffic or silence in the pauses: waves PAUSE_MS traffic|silence. However short the wait before
 * a release is at first, the later waves find their pages resident. */
#include "burst.h"

int main(int argc, char **argv) {
  long long before = 0;
  for (int wave = 0; wave < 8; wave++) {
    if (wave == 4) before = page_faults();
    free_chain(chain(BLOCK, 16 * MIB));
    for (int step = 0; step < atoi(argv[1]) / 10; step++) {
      if (!strcmp(argv[2], "traffic")) light_request();
      usleep(10000);
    }
  }
  CHECK_BELOW(page_faults() - before, 2048);
}
