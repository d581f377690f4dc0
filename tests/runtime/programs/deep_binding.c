/* Both a plugin, and a program that opens it with RTLD_DEEPBIND: deep_binding PLUGIN plugin-makes|plugin-frees. */
#include "check.h"

void *plugin_make(size_t size) { return filled(size, 6); }
void plugin_free(void *block) { free(block); }

int main(int argc, char **argv) {
  void *plugin = dlopen(argv[1], RTLD_NOW | RTLD_DEEPBIND);
  if (!plugin) FAIL("%s", dlerror());
  void *(*make)(size_t) = plugin_make, (*drop)(void *) = plugin_free;
  if (!strcmp(argv[2], "plugin-makes")) make = dlsym(plugin, "plugin_make");
  else drop = dlsym(plugin, "plugin_free");
  for (size_t size = 8; size < 8 * MIB; size *= 3) {
    void *block = make(size);
    CHECK(holds(block, 6, size));
    drop(block);
  }
}
