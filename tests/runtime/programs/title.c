/* Sets its title as sendmail and util-linux do: over everything from its first argument to the end of the environment. */
#include "check.h"

int main(int argc, char **argv, char **environment) {
  char **last = environment;
  while (last[1]) last++;
  char *end = *last + strlen(*last);
  CHECK(argv[0] < *environment && *environment <= *last);
  CHECK_BELOW(end - argv[0], 64 * KIB);
  memset(argv[0], 0, end - argv[0]);
  free(filled(100, 1));
}
