/* A preload whose mutex and memory functions allocate, as those of tracing tools do. */
#include "check.h"

static __thread __attribute__((tls_model("initial-exec"))) int inside;

#define ALLOCATING(result, name, parameters, arguments)                                                                \
  result name parameters {                                                                                             \
    if (!inside++) free(malloc(100 * KIB)), free(malloc(3000));                                                        \
    inside--;                                                                                                          \
    return ((__typeof__(&name))dlsym(RTLD_NEXT, #name))arguments;                                                      \
  }

ALLOCATING(int, pthread_mutex_init, (pthread_mutex_t *it, const pthread_mutexattr_t *how), (it, how))
ALLOCATING(int, pthread_mutex_lock, (pthread_mutex_t *it), (it))
ALLOCATING(int, pthread_mutex_trylock, (pthread_mutex_t *it), (it))
ALLOCATING(int, pthread_mutex_unlock, (pthread_mutex_t *it), (it))
ALLOCATING(void *, memcpy, (void *to, const void *from, size_t size), (to, from, size))
ALLOCATING(void *, memset, (void *to, int byte, size_t size), (to, byte, size))
