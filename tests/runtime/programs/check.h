/* What the test programs share. A program that finds a fault says so on standard error, and exits with status 1. */
#pragma once
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* The runtime supplies it where glibc is too old to. */
#pragma weak mallinfo2

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define COUNT(array) (sizeof(array) / sizeof *(array))
#define FAIL(format, ...) (fprintf(stderr, "%s:%d: " format "\n", __FILE__, __LINE__, __VA_ARGS__), _exit(1))
#define CHECK(condition) ((condition) ? (void)0 : FAIL("failed: %s", #condition))
#define CHECK_BELOW(value, bound)                                                                                      \
  do {                                                                                                                 \
    long long value_ = (value), bound_ = (bound);                                                                      \
    if (value_ >= bound_) FAIL("%s is %lld, not below %lld", #value, value_, bound_);                                  \
  } while (0)

/* A deadlock fails the test instead of hanging it. */
__attribute__((constructor)) static void limit_time(void) { alarm(180); }

/* A line of /proc/self/status, in bytes. Allocates nothing. */
static inline long long status_bytes(const char *field) {
  char text[8192] = {0};
  int file = open("/proc/self/status", O_RDONLY);
  CHECK(read(file, text, sizeof text - 1) > 0);
  close(file);
  return atoll(strstr(text, field) + strlen(field)) * 1024;
}

static inline long long rss(void) { return status_bytes("VmRSS:"); }
static inline long long peak_rss(void) { return status_bytes("VmHWM:"); }

static inline long long page_faults(void) {
  struct rusage usage;
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_minflt;
}

static inline int thread_count(void) { return status_bytes("Threads:") / 1024; }

static inline size_t below(uint64_t *state, size_t bound) {
  *state = *state * 6364136223846793005 + 1442695040888963407;
  return (*state >> 24) % bound;
}

static inline int holds(const void *block, int byte, size_t size) {
  const unsigned char *bytes = (const unsigned char *)block;
  return !size || (bytes[0] == (unsigned char)byte && !memcmp(bytes, bytes + 1, size - 1));
}

static inline void *filled(size_t size, int byte) {
  void *block = malloc(size);
  CHECK(block);
  return memset(block, byte, size);
}

/* `bytes` in touched blocks of one size, linked through their first words, newest first. */
static inline void *chain(size_t size, size_t bytes) {
  void *head = NULL;
  for (size_t left = bytes / size; left--;) {
    void **block = (void **)filled(size, 1);
    *block = head;
    head = block;
  }
  return head;
}

static inline void *free_chain(void *head) {
  for (void *next; head; head = next) {
    next = *(void **)head;
    free(head);
  }
  return NULL;
}

static inline pthread_t start(void *(*work)(void *), void *argument) {
  pthread_t thread;
  CHECK(!pthread_create(&thread, NULL, work, argument));
  return thread;
}

static inline void *join(pthread_t thread) {
  void *result;
  CHECK(!pthread_join(thread, &result));
  return result;
}

/* What `malloc` promises under the config of this run. */
static inline size_t least_alignment(void) { return getenv("EIGHT_BYTE_ALIGNMENT") ? 8 : 16; }
