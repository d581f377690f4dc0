/* A C++ plugin that exports its own `new` and `delete`, and relies on getting them. */
#include "check.h"

static int made, deleted;

__attribute__((noipa)) void *operator new(size_t size) { return made++, (char *)malloc(size + 16) + 16; }
__attribute__((noipa)) void operator delete(void *block) noexcept { deleted++, free((char *)block - 16); }

extern "C" void exercise() {
  operator delete(operator new(40));
  CHECK(made == 1 && deleted == 1);
}
