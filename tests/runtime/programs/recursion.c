/* A recursive function allocates at a thousand heights, on many threads. The pools for its contexts stay few. */
#include "check.h"

__attribute__((noipa)) static void *descend(int depth, void *head) {
  void **block = filled(48, 1);
  *block = head;
  head = depth ? descend(depth - 1, block) : block;
  __asm__ volatile("");
  return head;
}

static void *work(void *head) {
  for (int round = 0; round < 20; round++) head = descend(1000, head);
  return head;
}

int main(void) {
  pthread_t threads[32];
  for (size_t index = 0; index < COUNT(threads); index++) threads[index] = start(work, NULL);
  for (size_t index = 0; index < COUNT(threads); index++) join(threads[index]);
  CHECK_BELOW(status_bytes("RssAnon:"), COUNT(threads) * 20 * 1001 * 48 * 3 / 2);
}
