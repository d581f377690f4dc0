/* One site for each finding of a report. shop [SIZE]: the hot size, 72 by default. */
#include <pthread.h>
#include <stdlib.h>

#define SITE __attribute__((noinline, noclone)) static

static void *volatile last;

static inline __attribute__((always_inline)) void *new_token(size_t size) { return last = malloc(size); }

SITE void parse_token(size_t size) { free(new_token(size)); }

SITE void load_catalog(void) {
    for (int item = 0; item < 500; item++) last = malloc(4360);
}

SITE void grow_receipt(void) {
    void *receipt = malloc(1000);
    for (size_t size = 1001; size <= 1040; size++) receipt = realloc(receipt, size);
    free(receipt);
}

SITE void *take_orders(void *orders) {
    for (int order = 0; order < 300; order++) ((void **)orders)[order] = malloc(200);
    return NULL;
}

int main(int count, char **words) {
    load_catalog();
    for (int token = 0; token < 20000; token++) parse_token(count > 1 ? atoi(words[1]) : 72);
    grow_receipt();

    static void *orders[300];
    pthread_t clerk;
    pthread_create(&clerk, NULL, take_orders, orders);
    pthread_join(clerk, NULL);
    for (int order = 0; order < 300; order++) free(orders[order]);
    return 0;
}
