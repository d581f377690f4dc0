// A library that is opened late.
#include <stdlib.h>

void plugin_work(void) {
    for (int i = 0; i < 10; i++) free(malloc(1009));
}
