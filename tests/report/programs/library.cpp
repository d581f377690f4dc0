// Three functions that allocate only through the standard library, and three that do through a wrapper of no telling name.
#include <cstdlib>
#include <map>
#include <string>
#include <vector>

#define OWN __attribute__((noipa))

OWN void print_labels(std::vector<std::string> &labels) {
    for (int shelf = 0; shelf < 9000; shelf++) labels.push_back(std::string(40, 'x'));
}

OWN void sort_books(std::map<int, int> &books) {
    for (int book = 0; book < 8500; book++) books[book] = book;
}

OWN void count_loans() {
    for (int day = 0; day < 8000; day++) std::vector<char> loans(100 + day % 90);
}

OWN void *grab(size_t size) {
    void *block = malloc(size);
    if (!block) abort();
    return block;
}

OWN void new_card() { free(grab(1001)); }
OWN void new_fine() { free(grab(2003)); }
OWN void new_note() { free(grab(3005)); }

int main() {
    std::vector<std::string> labels;
    std::map<int, int> books;
    print_labels(labels), sort_books(books), count_loans();
    for (int visit = 0; visit < 20000; visit++) new_card();
    new_fine(), new_note();
}
