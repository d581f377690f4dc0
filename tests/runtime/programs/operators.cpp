// Every form of new and delete, with possible and impossible sizes. Also built as a plugin for a C program.
#include "check.h"
#include <initializer_list>
#include <new>

static int handler_calls;
static const std::align_val_t wide{256};

static void give_up_the_third_time() {
  if (++handler_calls == 3) std::set_new_handler(nullptr);
}

struct Form {
  void *(*make)(size_t);
  void (*drop)(void *, size_t);
  size_t alignment;
  bool throws;
};

#define FORM(made, dropped, alignment, throws)                                                                         \
  {[](size_t size) { return operator made; }, [](void *block, size_t size) { operator dropped; }, alignment, throws}

static const Form forms[] = {
    FORM(new(size), delete(block), 0, true),
    FORM(new(size), delete(block, size), 0, true),
    FORM(new[](size), delete[](block), 0, true),
    FORM(new[](size), delete[](block, size), 0, true),
    FORM(new(size, std::nothrow), delete(block, std::nothrow), 0, false),
    FORM(new[](size, std::nothrow), delete[](block, std::nothrow), 0, false),
    FORM(new(size, wide), delete(block, wide), 256, true),
    FORM(new(size, wide), delete(block, size, wide), 256, true),
    FORM(new[](size, wide), delete[](block, wide), 256, true),
    FORM(new[](size, wide), delete[](block, size, wide), 256, true),
    FORM(new(size, wide, std::nothrow), delete(block, wide, std::nothrow), 256, false),
    FORM(new[](size, wide, std::nothrow), delete[](block, wide, std::nothrow), 256, false),
};

static void check_refusal(const Form &form) {
  try {
    CHECK(!form.make(size_t(1) << 62) && !form.throws);
  } catch (const std::bad_alloc &) {
    CHECK(form.throws);
  }
}

extern "C" void exercise() {
  for (const Form &form : forms) {
    for (size_t size : {0, 1, 24, 80, 4360, 100000, 20000000}) {
      void *first = form.make(size), *second = form.make(size);
      CHECK(first && second && first != second && malloc_usable_size(first) >= size);
      CHECK((uintptr_t(first) | uintptr_t(second)) % (form.alignment ?: least_alignment()) == 0);
      form.drop(first, size);
      form.drop(second, size);
    }
    form.drop(nullptr, 0);

    check_refusal(form);
    handler_calls = 0;
    std::set_new_handler(give_up_the_third_time);
    check_refusal(form);
    CHECK(handler_calls == 3);
    std::set_new_handler([] { throw std::bad_alloc(); });
    check_refusal(form);
    std::set_new_handler(nullptr);
  }
}

int main() { exercise(); }
