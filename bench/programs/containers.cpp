// Two threads each keep a rolling index of documents in the standard containers, and query it: containers SEED.
#include "common.h"
#include <deque>
#include <list>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <thread>
#include <unordered_map>
#include <vector>

namespace {

struct Document {
  int id;
  std::vector<std::string> words;
  std::map<std::string, int> counts;
};

class Index {
  std::deque<std::shared_ptr<Document>> documents;
  std::unordered_map<std::string, std::list<std::shared_ptr<Document>>> postings;

public:
  size_t size() const { return documents.size(); }

  void add(const std::shared_ptr<Document> &document) {
    for (auto &word : document->words) document->counts[word]++;
    for (auto &entry : document->counts) postings[entry.first].push_back(document);
    documents.push_back(document);
  }

  void drop_oldest() {
    for (auto &entry : documents.front()->counts) {
      auto posting = postings.find(entry.first);
      posting->second.pop_front();
      if (posting->second.empty()) postings.erase(posting);
    }
    documents.pop_front();
  }

  // The words of the newest few documents that hold `word`.
  std::set<std::string> related(const std::string &word) const {
    std::set<std::string> words;
    auto &posting = postings.at(word);
    int left = 3;
    for (auto document = posting.rbegin(); document != posting.rend() && left--; ++document)
      words.insert((*document)->words.begin(), (*document)->words.end());
    return words;
  }
};

uint64_t work(uint64_t random) {
  Index index;
  uint64_t sum = 0;
  for (int id = 0; id < 20000; id++) {
    auto document = std::make_shared<Document>();
    document->id = id;
    for (size_t left = 3 + below(&random, 14); left--;) {
      size_t rank = skewed(&random, 16, 12);
      document->words.push_back(std::to_string(rank) + std::string(rank % 29, 'a' + rank % 26));
    }
    index.add(document);
    if (index.size() > 8000) index.drop_oldest();
    sum += index.related(document->words.front()).size();
  }
  return sum;
}

} // namespace

int main(int argc, char **argv) {
  uint64_t seed = seed_of(argc, argv, 1), first = draw(&seed), second = draw(&seed);
  std::thread other([&] { second = work(second); });
  first = work(first);
  other.join();
  printf("%" PRIu64 " %" PRIu64 "\n", first, second);
}
