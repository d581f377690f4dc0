// Allocates deep in the main stack, in a thread's, in one that the program supplies, and on a coroutine's stack that
// ends at an unreadable page.
#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>

enum { STACK = 256 << 10, PAGE = 4096 };

__attribute__((noinline)) static int descend(int depth, size_t size) {
    volatile char frame[200] = {0};
    if (depth == 0) free(malloc(size));
    return (depth ? descend(depth - 1, size) : 0) + frame[0];
}

static char *guarded_stack(void) {
    char *stack = mmap(NULL, STACK + PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mprotect(stack, STACK, PROT_READ | PROT_WRITE)) abort();
    return stack;
}

static void in_coroutine(void) { descend(0, 2004); }

static void *in_thread(void *size) {
    descend(100, (size_t)size);
    ucontext_t here, there;
    getcontext(&there);
    there.uc_stack = (stack_t){.ss_sp = guarded_stack(), .ss_size = STACK};
    there.uc_link = &here;
    makecontext(&there, in_coroutine, 0);
    swapcontext(&here, &there);
    return NULL;
}

int main(void) {
    descend(100, 2001);
    pthread_t thread;
    pthread_attr_t supplied;
    pthread_attr_init(&supplied);
    pthread_attr_setstack(&supplied, guarded_stack(), STACK);
    return pthread_create(&thread, NULL, in_thread, (void *)2002) || pthread_join(thread, NULL) ||
           pthread_create(&thread, &supplied, in_thread, (void *)2003) || pthread_join(thread, NULL);
}
