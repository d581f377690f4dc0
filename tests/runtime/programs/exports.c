/* Every named function comes from libheapfit.so: exports NAME... */
#include "check.h"

int main(int argc, char **argv) {
  for (int index = 1; index < argc; index++) {
    Dl_info found;
    if (!dladdr(dlsym(RTLD_DEFAULT, argv[index]), &found) || !strstr(found.dli_fname, "libheapfit"))
      FAIL("%s is not heapfit's", argv[index]);
  }
}
