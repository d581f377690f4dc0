/* An allocator that forwards to glibc, and at start-up crashes, fails, burns CPU time or takes memory on request. */
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

void *__libc_malloc(size_t size);

void *malloc(size_t size) { return __libc_malloc(size); }

__attribute__((constructor)) static void start(void) {
#if defined CRASH
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    raise(SIGSEGV);
#elif defined FAIL
    _exit(9);
#elif defined BURN
    while (clock() < CLOCKS_PER_SEC / 10) {}
    memset(malloc(64 << 20), 1, 64 << 20);
#endif
}
