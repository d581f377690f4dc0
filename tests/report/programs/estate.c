// Memory whose whereabouts are known. `estate pins`: a burst leaves one block in a hundred, beside a mapping of 16 MiB.
// `estate leaks`: one thread leaks and another does not, beside a table that is never freed.
#define _GNU_SOURCE
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define SITE __attribute__((noipa)) static

static void *volatile last;

static void *records[4000];

SITE void *keep_record(void) { return memset(malloc(104), 1, 104); }
SITE void **new_draft(void **next) { return memcpy(calloc(1, 104), &next, sizeof next); }
SITE void load_table(void) { last = memset(malloc(2 << 20), 1, 2 << 20); }
SITE void remember(void) { last = memset(malloc(3000), 1, 3000); }
SITE void answer(void) { free(last = malloc(500)); }

static void *serve(void *leaks) {
    pthread_setname_np(pthread_self(), leaks ? "hoarder" : "clerk");
    for (int step = 0; step < 300; step++, usleep(2000))
        for (int request = 0; request < 10; request++) {
            if (leaks) remember();
            answer();
        }
    return NULL;
}

int main(int count, char **words) {
    if (!strcmp(words[count - 1], "leaks")) {
        pthread_t threads[2];
        load_table();
        for (long index = 0; index < 2; index++) pthread_create(&threads[index], NULL, serve, (void *)index);
        for (long index = 0; index < 2; index++) pthread_join(threads[index], NULL);
        return 0;
    }
    mmap(NULL, 16 << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    void **drafts = NULL;
    for (int block = 1; block <= 400000; block++)
        if (block % 100) drafts = new_draft(drafts);
        else records[block / 100 - 1] = keep_record();
    usleep(500000);
    for (void **next; drafts; drafts = next) next = *drafts, free(drafts);
    sleep(2);
    for (int record = 0; record < 4000; record++) free(records[record]);
}
