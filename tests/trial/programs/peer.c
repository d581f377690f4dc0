/* An allocator that hands everything to glibc, and does one thing wrong when it is loaded into `subject`. */
#define _GNU_SOURCE
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void *__libc_malloc(size_t size);
void *malloc(size_t size) { return __libc_malloc(size); }

#ifdef UNRESOLVED
void defined_nowhere(void);
#endif

__attribute__((constructor)) static void misbehave(void) {
    if (strcmp(program_invocation_short_name, "subject") != 0) return;
#if defined CRASH
    raise(SIGSEGV);
#elif defined FAIL
    fputs("out of arenas\n", stderr);
    _exit(3);
#elif defined CHATTER
    puts("hello from the allocator");
#elif defined BLOAT
    memset(malloc(48 << 20), 1, 48 << 20);
#elif defined HANG
    /* The child leaves the session, as a daemon would. */
    if (fork() == 0) setsid();
    FILE *pids = fopen("pids", "a");
    fprintf(pids, "%d\n", getpid());
    fclose(pids);
    sleep(120);
#elif defined UNRESOLVED
    defined_nowhere();
#endif
}
