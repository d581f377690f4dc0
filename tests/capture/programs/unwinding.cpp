// Leaves operator new by an exception and by longjmp, and allocates on a second stack.
#include <csetjmp>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <ucontext.h>

static volatile size_t huge = SIZE_MAX / 2;
static jmp_buf landing;
static ucontext_t home, away;
static char stack[1 << 17];

static void coroutine() {
    for (;;) {
        operator delete(operator new(1005));
        swapcontext(&away, &home);
    }
}

int main() {
    for (int i = 0; i < 10; i++) {
        try {
            return operator new(huge) ? 1 : 2;
        } catch (std::bad_alloc &) {
            operator delete(operator new(1001));
        }
    }
    std::set_new_handler([] { longjmp(landing, 1); });
    for (volatile int i = 0; i < 10; i = i + 1) {
        if (!setjmp(landing)) return operator new[](huge) ? 1 : 2;
        free(malloc(1003));
    }
    getcontext(&away);
    away.uc_stack = {stack, 0, sizeof stack};
    makecontext(&away, coroutine, 0);
    for (int i = 0; i < 10; i++) {
        swapcontext(&home, &away);
        free(malloc(1007));
    }
}
