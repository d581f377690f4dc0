// Threads that come and go, and check the blocks that they allocate, until standard input ends. Three blocks in four
// have 1001 bytes. The argument is the number of threads at a time; several take naps, to spare the machine.
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static _Atomic int stopping;
static int wanted;

static void *work(void *unused) {
    unsigned char *blocks[64] = {0};
    for (unsigned step = 0; step < (wanted > 1 ? 2000 : 200000) && !stopping; step++) {
        unsigned char **slot = &blocks[step % 64];
        if (*slot && ((*slot)[0] != step % 64 || (*slot)[1000] != step % 64)) abort();
        free(*slot);
        *slot = step % 4 ? malloc(1001) : calloc(1, 1003);
        memset(*slot, step % 64, 1001);
        if (wanted > 1 && step % 128 == 0) usleep(1000);
    }
    for (int i = 0; i < 64; i++) free(blocks[i]);
    return unused;
}

static void *supervise(void *unused) {
    for (pthread_t thread; !stopping; pthread_join(thread, NULL))
        if (pthread_create(&thread, NULL, work, NULL)) abort();
    return unused;
}

int main(int count, char **words) {
    pthread_t threads[16];
    wanted = atoi(words[1]);
    for (int i = 0; i < wanted; i++) pthread_create(&threads[i], NULL, supervise, NULL);
    write(1, "!", 1);
    for (char letter; read(0, &letter, 1) == 1;) write(1, &letter, 1);
    stopping = 1;
    for (int i = 0; i < wanted; i++) pthread_join(threads[i], NULL);
}
