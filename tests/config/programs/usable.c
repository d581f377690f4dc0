/* Prints the usable size of a 4,360-byte block, which shows the size classes that are in force. */
#include <malloc.h>
#include <stdio.h>

int main(void) { return printf("%zu\n", malloc_usable_size(malloc(4360))) < 0; }
