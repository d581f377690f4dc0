/* A plugin whose constructor waits for a thread that allocates in every way, while `dlopen` holds the lock of the loader.
 * `exercise` does the same around a pending `dlerror`. With -DPROGRAM, it is a program of its own. */
#include "check.h"
#include <gnu/libc-version.h>
#include <new>
#include <thread>

static void allocate_in_every_way() {
  delete new int;
  delete[] new (std::nothrow) char[100];
  operator delete(operator new(64, std::align_val_t(256)), std::align_val_t(256));
  volatile size_t impossible = SIZE_MAX / 2;
  // This throws inside. Before glibc 2.35 a thread's first throw waits for the loader, on any allocator.
  if (strverscmp(gnu_get_libc_version(), "2.35") >= 0) CHECK(!operator new(impossible, std::nothrow));
  free(reallocarray(filled(10, 1), 100, 100));
  malloc_trim(0);
}

static const bool constructed = (std::thread(allocate_in_every_way).join(), true);

extern "C" void exercise() {
  CHECK(constructed && !dlopen("/nonexistent/first", RTLD_NOW));
  allocate_in_every_way();
  const char *message = dlerror();
  allocate_in_every_way();
  CHECK(message && strstr(message, "/nonexistent/first"));
}

#ifdef PROGRAM
int main() { exercise(); }
#endif
