/* A slab changes owner while some of its blocks wait in the post. One of them is then used again, and rightly freed again. */
#include "check.h"
#include <pthread.h>
#include <semaphore.h>

enum { SIZE = 200 };

static void *small[8], *large[4], *own;
static sem_t first_may, second_may, done;

static void *first_owner(void *unused) {
  for (size_t index = 0; index < COUNT(small); index++) small[index] = filled(SIZE, 1);
  for (size_t index = 0; index < COUNT(large); index++) large[index] = filled(32 << 10, 1);
  sem_post(&done);
  sem_wait(&first_may);
  return unused;
}

static void *second_owner(void *unused) {
  own = filled(1000, 1);
  sem_post(&done);
  sem_wait(&second_may);
  filled(SIZE, 1);
  sem_post(&done);
  sem_wait(&second_may);
  for (int tries = 0; filled(SIZE, 1) != small[2]; tries++)
    if (tries == 100000) FAIL("%p was not used again", small[2]);
  sem_post(&done);
  sem_wait(&second_may);
  return unused;
}

static void step(sem_t *may) {
  sem_post(may);
  sem_wait(&done);
}

int main(void) {
  pthread_t first, second;
  sem_init(&first_may, 0, 0), sem_init(&second_may, 0, 0), sem_init(&done, 0, 0);
  if (pthread_create(&first, NULL, first_owner, NULL) || pthread_create(&second, NULL, second_owner, NULL)) return 1;
  sem_wait(&done), sem_wait(&done);

  /* A parcel is open for each thread. The slab then passes from the first to the second. */
  free(own), free(small[0]), free(small[1]);
  sem_post(&first_may);
  pthread_join(first, NULL);
  step(&second_may);

  /* This block joins its neighbours in the first parcel, and the large ones send that off. */
  free(small[2]);
  free(large[0]), free(large[1]);
  step(&second_may);

  free(small[2]);
  sem_post(&second_may);
  return pthread_join(second, NULL);
}
