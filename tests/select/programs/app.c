/* Prints the file name of the first preloaded library, or "system", and then the config's contents. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(void) {
    const char *preload = getenv("LD_PRELOAD"), *config = getenv("HEAPFIT_CONFIG");
    printf("%s", preload ? strrchr(preload, '/') + 1 : "system");
    FILE *file = config ? fopen(config, "r") : NULL;
    if (file) putchar(' ');
    for (int c; file && (c = getc(file)) != EOF;) putchar(c);
    return 0;
}
