/* Code that a new build of a service has gained. It moves every address, and allocates at start-up. */
#include <stdio.h>
#include <stdlib.h>

char *settings[2000];

__attribute__((constructor)) static void load_settings(void) {
  for (int index = 0; index < 2000; index++) sprintf(settings[index] = malloc(24 + index % 100), "setting %d", index);
}
