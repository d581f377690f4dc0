/* Both a plugin, and a program that opens it with RTLD_DEEPBIND: deep_binding PLUGIN lazy|now. Blocks pass both ways,
 * from the plugin's constructor on. Prints the usable size of a block of 4360 bytes that the plugin made. */
#include "check.h"

__attribute__((constructor)) static void free_a_copy(void) { free(realloc(strdup("copy"), 5000)); }

void *plugin_make(size_t size) { return filled(size, 6); }
void *plugin_grow(void *block, size_t size) { return malloc_usable_size(block) ? realloc(block, size) : NULL; }
void plugin_free(void *block) { free(block); }

int main(int argc, char **argv) {
  void *plugin = dlopen(argv[1], RTLD_DEEPBIND | (strcmp(argv[2], "lazy") ? RTLD_NOW : RTLD_LAZY));
  if (!plugin) FAIL("%s", dlerror());
  void *(*make[])(size_t) = {plugin_make, dlsym(plugin, "plugin_make")};
  void *(*grow[])(void *, size_t) = {plugin_grow, dlsym(plugin, "plugin_grow")};
  void (*drop[])(void *) = {plugin_free, dlsym(plugin, "plugin_free")};
  for (int sides = 0; sides < 8; sides++)
    for (size_t size = 8; size < 8 * MIB; size *= 3) {
      void *block = grow[sides & 1](make[sides >> 1 & 1](size), 2 * size);
      CHECK(block && holds(block, 6, size));
      drop[sides >> 2](block);
    }
  printf("%zu\n", malloc_usable_size(make[1](4360)));
}
