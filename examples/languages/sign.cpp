#include <headrace.hpp>

int main() {
  headrace::Node node;
  for (const headrace::Event &event : node) {
    if (event.type == headrace::EventType::Input) node.send("out", event.payload.string() + ", C++");
  }
}
