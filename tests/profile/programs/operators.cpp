// Every form of new, and new that fails. It is a program, and a plugin that exports `exercise`.
#include <cstdint>
#include <new>

namespace shop {
static void *volatile block;

__attribute__((noinline)) bool every_form() {
    const std::align_val_t wide{256};
    operator delete(block = operator new(1001), 1001);
    operator delete[](block = operator new[](1002));
    operator delete[](block = operator new[](1003, std::nothrow), std::nothrow);
    operator delete(block = operator new(1004, wide, std::nothrow), wide);
    operator delete[](block = operator new[](1005, wide), 1005, wide);
    return reinterpret_cast<std::uintptr_t>(block) % 256 == 0;
}

static int handled;

bool fails_properly() {
    volatile std::size_t impossible = SIZE_MAX / 4;
    if ((block = operator new(impossible, std::nothrow))) return false;
    std::set_new_handler([] {
        if (++handled == 2) std::set_new_handler(nullptr);
    });
    try {
        block = operator new(impossible);
    } catch (const std::bad_alloc &) {
        return handled == 2;
    }
    return false;
}
}

extern "C" int exercise() {
    if (!shop::fails_properly()) return 1;
    for (int i = 0; i < 100; i++)
        if (!shop::every_form()) return 2;
    return 0;
}

int main() { return exercise(); }
