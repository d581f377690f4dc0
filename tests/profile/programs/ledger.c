// Many calls in a fixed rhythm, whose counts are known. With an argument it leaks until its input is closed.
#include <poll.h>
#include <stdlib.h>

static void *volatile last;

__attribute__((noipa)) static void keep(void) { last = malloc(1000); }

int main(int count, char **words) {
    while (count > 1 && !poll(&(struct pollfd){0, POLLIN}, 1, 2))
        for (int i = 0; i < 20; i++) keep();
    for (int i = 0; i < 1000000; i++) {
        free(malloc(24));
        if (i % 50 == 0) keep();
        if (i % 250 == 0) free(realloc(malloc(2000), 5000));
        if (i < 300) free(calloc(1, 100000));
    }
}
