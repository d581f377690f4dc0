/* A preload whose wrappers allocate, as those of tracers and sandboxes do. Like them it guards against its own
 * recursion, and leaves the allocator to survive being entered again. */
#include "check.h"
#include <stdarg.h>
#include <sys/syscall.h>

static void allocate(void) {
  static __thread volatile int inside __attribute__((tls_model("initial-exec")));
  if (inside) return;
  inside = 1;
  int error = errno;
  void *small = calloc(1, 100), *large = filled(40 * KIB, 1);
  CHECK(small && holds(small, 0, 100));
  free(realloc(small, 300));
  free(large);
  errno = error;
  inside = 0;
}

int open(const char *path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  int mode = va_arg(rest, int);
  va_end(rest);
  allocate();
  return syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}
int open64(const char *path, int flags, ...) __attribute__((alias("open")));

ssize_t read(int file, void *buffer, size_t size) { return allocate(), syscall(SYS_read, file, buffer, size); }
int munmap(void *start, size_t size) { return allocate(), syscall(SYS_munmap, start, size); }
int madvise(void *start, size_t size, int advice) { return allocate(), syscall(SYS_madvise, start, size, advice); }

void *mmap(void *start, size_t size, int protection, int flags, int file, off_t offset) {
  allocate();
  return (void *)syscall(SYS_mmap, start, size, protection, flags, file, offset);
}
void *mmap64(void *, size_t, int, int, int, off_t) __attribute__((alias("mmap")));

char *getenv(const char *name) {
  allocate();
  size_t length = strlen(name);
  for (char **entry = environ; entry && *entry; entry++)
    if (!strncmp(*entry, name, length) && (*entry)[length] == '=') return *entry + length + 1;
  return NULL;
}
char *secure_getenv(const char *name) __attribute__((alias("getenv")));
