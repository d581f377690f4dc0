/* A producer builds messages, and a consumer reads and frees them, through a bounded queue of batches: queue SEED. */
#include "common.h"
#include <semaphore.h>

enum { BATCHES = 3500, BATCH = 512, DEPTH = 32 };

struct message {
  struct message *next;
  char *topic;
  unsigned char *body;
  size_t length;
};

static struct message *queue[DEPTH];
static sem_t vacant, filled;

static struct message *compose(uint64_t *random, struct message *next) {
  static const char *const topics[] = {"orders.created", "orders.payment.authorised", "stock",
                                       "customers.addresses.shipping.changed"};
  struct message *message = present(malloc(sizeof *message));
  message->next = next;
  message->topic = present(strdup(topics[below(random, 4)]));
  message->length = skewed(random, 24, below(random, 16) ? 3 : 7);
  message->body = memset(present(malloc(message->length)), draw(random), message->length);
  return message;
}

static void *consume(void *result) {
  uint64_t sum = 0;
  for (int batch = 0; batch < BATCHES; batch++) {
    while (sem_wait(&filled)) {}
    struct message *message = queue[batch % DEPTH];
    sem_post(&vacant);
    for (struct message *next; message; message = next) {
      next = message->next;
      sum += strlen(message->topic);
      for (size_t at = 0; at < message->length; at += 64) sum += message->body[at];
      free(message->topic);
      free(message->body);
      free(message);
    }
  }
  *(uint64_t *)result = sum;
  return NULL;
}

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 1), sum;
  pthread_t consumer;
  if (sem_init(&vacant, 0, DEPTH) || sem_init(&filled, 0, 0)) return 1;
  if (pthread_create(&consumer, NULL, consume, &sum)) return 1;
  for (int batch = 0; batch < BATCHES; batch++) {
    struct message *messages = NULL;
    for (int count = 0; count < BATCH; count++) messages = compose(&random, messages);
    while (sem_wait(&vacant)) {}
    queue[batch % DEPTH] = messages;
    sem_post(&filled);
  }
  pthread_join(consumer, NULL);
  printf("%" PRIu64 "\n", sum);
}
