// Mostly sleeps. After each four blocks it stores their count in its output file, if it has an argument.
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

__attribute__((noinline)) static void serve(void) {
    for (int i = 0; i < 4; i++) free(malloc(i ? 136 : 4360));
}

int main(int count, char **words) {
    for (long made = 4;; made += 4) {
        serve();
        if (count > 1) pwrite(1, &made, sizeof made, 0);
        usleep(1000);
    }
}
