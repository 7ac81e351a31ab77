// The conformance roles in C++, and some of its own.
#include <array>
#include <fstream>
#include <memory>

#include "headrace.hpp"

using headrace::Event;
using headrace::EventType;
using headrace::Node;
using namespace std::chrono_literals;

int play_dora(bool with_arrow);

static headrace::Value bytes(std::string_view text) { return headrace_bytes(text.data(), text.size()); }

static void relay(Node &node) {
  for (const Event &event : node) {
    if (event.type == EventType::Input) node.send("out", event.payload, event.metadata);
    else if (event.type == EventType::Error && event.id.empty()) throw headrace::Error("lost", event.message);
    else if (event.type != EventType::Query)
      std::cout << event.name << (event.id.empty() ? "" : " ") << event.id << '\n';
    else if (event.payload.bytes().empty()) node.fail(event, "nothing asked");
    else node.reply(event, event.payload);
  }
  std::cout << "end\n";
}

static void recode(Node &node) {
  for (const Event &event : node)
    if (event.type == EventType::Input) node.send("out", event.payload.arrow());
}

static void count(Node &node, int total) {
  for (int n = 0; total == 0 || n < total; n++) {
    bool stopping =
        node.send("out", std::vector<uint8_t>(1000, n % 256), "{\"n\":" + std::to_string(n) + "}");
    if (total > 0) std::cout << "sent " << n << '\n';
    else if (stopping) break;
  }
  if (total == 0) std::cout << "stopping\n";
}

// It leaves by returning, so that the node's destructor runs on the way to the failure.
static int tally(Node &node) {
  for (const Event &event : node) {
    if (event.type != EventType::Input) continue;
    std::string seen = std::to_string(std::stoi(node.state_get("count").value_or("0")) + 1);
    node.state_set("count", seen);
    node.send("out", bytes(""), "{\"count\":" + seen + "}");
    if (seen == "3" && !std::ifstream(std::getenv("CRASHED")) && std::ofstream(std::getenv("CRASHED")))
      return 3;
  }
  return 0;
}

template <class Work> static void refused(Work work) {
  try {
    work();
  } catch (const headrace::Error &error) {
    std::cout << "refused " << error.what() << '\n';
  }
}

static void keep(Node &node) {
  std::vector<headrace::Numbers<uint8_t>> kept;
  int n = 0;
  for (const Event &event : node) {
    if (event.type != EventType::Input) break;
    if (std::chrono::abs(std::chrono::system_clock::now() - event.sent_at) > std::chrono::minutes(10))
      std::cout << "wrong time\n";
    headrace::Numbers<uint8_t> input = event.payload.bytes();
    if (n++ % 10 == 0) kept.push_back(input);
    try {
      node.send_in_place<float>("out", 1 << 19, [](float *) { throw std::range_error("unfilled"); });
    } catch (const std::range_error &) {
      node.send_in_place<uint8_t>("out", 2 << 20,
                                  [&](uint8_t *items) { std::fill_n(items, 2 << 20, input[0] + 1); });
    }
  }
  bool intact = true;
  for (size_t index = 0; index < kept.size(); index++)
    intact &= std::count(kept[index].begin(), kept[index].end(), index * 10) == 2 << 20;
  if (intact) std::cout << "kept intact\n";
  std::ifstream maps("/proc/self/maps");
  for (std::string line; std::getline(maps, line);) {
    if (line.find(" rw-p ") == line.npos || line.find("headrace-") == line.npos) continue;
    std::cout << "mapped\n";
    break;
  }
}

static void ask(Node &node) {
  const headrace_info &about = node.about();
  std::cout << about.id << ' ' << about.machine << ' ' << about.replica << ' ' << about.replicas << ' '
            << node.params().text() << '\n';
  std::cout << node.next(50ms).name << '\n';
  refused([&] { node.send("nowhere"); });
  std::cout << "reply " << node.query("echo", bytes("ping")).string() << '\n';
  refused([&] { node.query("echo", bytes("")); });
  if (!node.store_get("k")) std::cout << "absent\n";
  node.store_set("k", bytes("v"));
  if (!node.store_set("k", bytes("w"), 0)) std::cout << "conflict\n";
  std::cout << "stored " << node.store_get("k")->payload.string() << '\n';
  for (const std::string &key : node.store_keys()) std::cout << "keys " << key << '\n';
  node.store_watch("watcher", "k");
  for (bool last : {false, true}) {
    Event event = node.next();
    std::cout << event.name << ' ' << event.id << ' ' << event.key
              << (event.payload ? " " + event.payload.string() : "") << '\n';
    if (!last) node.store_delete("k");
  }
  node.log("warn", "careful");
}

static void tensors(Node &node) {
  for (const headrace::Event &event : node) {
    if (event.type != headrace::EventType::Input) continue;
    try {
      node.send("out",
                event.id == "whole" ? event.payload.tensor<float>() : event.payload.tensor<float>("x"));
    } catch (const headrace::Error &error) {
      std::cout << error.what() << '\n';
      node.send("out");
    }
  }
}

static void kinds(Node &node) {
  headrace::Numbers<float> kept = node.next().payload.numbers<float>();
  Event event = node.next();
  node.send("out", kept);
  node.send("out", std::array<uint16_t, 2>{1, 2});
  node.send("out", std::vector<int64_t>{event.metadata.integer("big").value()});
  node.send("out", std::vector<double>{event.metadata.raw("inner")->number("x").value()});
  node.send("out", event.metadata.string("text").value());
  node.send("out", event.metadata.boolean("absent") ? "present" : "absent");
  for (const headrace::Arrow &batch : event.payload.batches())
    node.send("out", headrace::Value::table(batch));
  refused([&] { event.metadata.integer("text"); });
  refused([&] { event.payload.arrow(); });
  refused([&] { node.send(std::string("out\0", 4)); });
}

static void spans(Node &node) {
  {
    headrace::Span load = node.span("load");
    node.send("out");
  }
  std::vector<std::unique_ptr<headrace::Span>> kept;
  for (const Event &event : node) {
    if (event.type != EventType::Input) continue;
    {
      headrace::Span outer = node.span("outer");
      {
        headrace::Span inner = node.span("inner");
        inner.set_attributes(R"({"rows": 3})");
        inner.fail("no luck");
        node.send("out");
      }
      node.send("out");
    }
    node.send("out");
    kept.emplace_back(new headrace::Span(node.span("open")));
    std::cout << "active " << kept.back()->active() << '\n';
  }
}

int main(int given, char **arguments) try {
  // So std::cout has a buffer of its own, which the binding must flush.
  std::ios::sync_with_stdio(false);
  std::string role = given > 1 ? arguments[1] : "";
  if (role == "dora" || role == "dora-arrow") return play_dora(role != "dora");
  Node node;
  if (role == "relay") relay(node);
  if (role == "recode") recode(node);
  if (role == "count") count(node, std::stoi(arguments[2]));
  if (role == "tally") return tally(node);
  if (role == "keep") keep(node);
  if (role == "ask") ask(node);
  if (role == "kinds") kinds(node);
  if (role == "spans") spans(node);
  if (role == "tensors") tensors(node);
  if (role == "throw") throw headrace::Error("failed", "thrown");
  return 0;
} catch (const headrace::Error &error) {
  std::cout << (error.code() == "lost" ? "lost" : error.what()) << '\n';
  return 1;
}
