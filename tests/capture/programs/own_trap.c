// Handles its own breakpoints and real-time signals, between allocations.
#include <signal.h>
#include <stdlib.h>

static volatile sig_atomic_t handled;

static void count(int signal) { handled++; }

int main(void) {
    signal(SIGTRAP, count);
    signal(SIGRTMIN, count);
    for (int i = 0; i < 10; i++) {
        __asm__ volatile("int3");
        free(malloc(1001));
        raise(SIGTRAP);
        raise(SIGRTMIN);
    }
    return handled != 30;
}
