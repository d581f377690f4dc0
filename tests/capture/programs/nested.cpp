// Calls that an allocator may serve by calling itself. Each kind has a size of its own, and is made 20 times.
#include <cstdlib>
#include <new>

extern "C" __attribute__((noinline)) void make_objects() {
    std::align_val_t line{64};
    operator delete(operator new(1001));
    operator delete[](operator new[](1003));
    operator delete(operator new(1005, std::nothrow), 1005);
    operator delete[](operator new[](1007, std::nothrow));
    operator delete(operator new(1088, line), line);
    operator delete[](operator new[](1152, line, std::nothrow), line);
    free(malloc(1009));
    free(calloc(1, 1011));
    free(realloc(realloc(nullptr, 1013), 300001));
    free(aligned_alloc(64, 1216));
    void *block;
    if (posix_memalign(&block, 64, 1015) == 0) free(block);
    asm volatile("");
}

int main() {
    for (int i = 0; i < 20; i++) make_objects();
}
