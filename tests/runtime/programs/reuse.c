/* 400 MiB of one size are freed, and 400 MiB of another take their place. */
#include "check.h"

int main(void) {
  free_chain(chain(256, 400 * MIB));
  long long first = peak_rss();
  free_chain(chain(4360, 400 * MIB));
  free_chain(chain(256 * KIB, 400 * MIB));
  CHECK_BELOW(peak_rss(), first + 100 * MIB);
}
