// A program replaces only the basic operators. The standard has every other form call them.
#include "check.h"
#include <new>
#include <string>

static long made, dropped;

// The header makes these blocks useless to any other delete.
void *operator new(size_t size) { return made++, static_cast<char *>(malloc(size + 16)) + 16; }
void *operator new(size_t size, std::align_val_t) { return made++, static_cast<char *>(memalign(64, size + 64)) + 64; }
void operator delete(void *block) noexcept { dropped++, free(static_cast<char *>(block) - 16); }
void operator delete(void *block, std::align_val_t) noexcept { dropped++, free(static_cast<char *>(block) - 64); }

int main() {
  const std::align_val_t wide{64};
  made = dropped = 0;
  operator delete(operator new(40), 40);
  operator delete[](operator new[](40));
  operator delete[](operator new[](40), 40);
  operator delete(operator new(40, std::nothrow), std::nothrow);
  operator delete[](operator new[](40, std::nothrow), std::nothrow);
  operator delete(operator new(64, wide), 64, wide);
  operator delete[](operator new[](64, wide), wide);
  operator delete[](operator new[](64, wide), 64, wide);
  operator delete(operator new(64, wide, std::nothrow), wide, std::nothrow);
  operator delete[](operator new[](64, wide, std::nothrow), wide, std::nothrow);
  std::string(100, 'x');
  CHECK(made == 11 && dropped == 11);
}
