#include "connection.h"

#include <algorithm>

namespace ungrain {
namespace {

constexpr int kPollMilliseconds = 20;
// A worker in an endless loop still says that it is busy.
constexpr int kLongestWorkInPatiences = 10;
constexpr std::size_t kLongestLine = 1 << 22;

}  // namespace

Connection::Connection(const Launch& launch)
    : process_(launch.command, launch.environment, memory_), patience_(launch.patience) {}

void Connection::settle(const AbortCheck& check) {
    if (!awaited_) return;
    const Message reply = awaitReply(check);
    if (greeted_) return;
    if (reply.kind == "error") throw Failure(reply["text"]);
    if (reply.kind != "hello" || reply["protocol"] != kProtocolVersion) {
        const std::string theirs = reply.kind == "hello" ? "protocol " + reply["protocol"] : "another protocol";
        throw Failure(std::string("the plug-in speaks protocol ") + kProtocolVersion + " and the worker " + theirs +
                      ", so one of them is out of date");
    }
    greeted_ = true;
}

Message Connection::exchange(const Message& request, const AbortCheck& check) {
    unsent_ = request.encode();
    awaited_ = true;
    silence_ = waited_ = {};
    return awaitReply(check);
}

bool Connection::hasEnded() {
    // The end of the pipe lies behind any replies that nobody waited for.
    for (std::size_t size = received_.size(); process_.read(received_, 0); size = received_.size()) {
        if (received_.size() == size || received_.size() > kLongestLine) return false;
    }
    return true;
}

Message Connection::awaitReply(const AbortCheck& check) {
    for (auto last = Clock::now();;) {
        if (!unsent_.empty()) unsent_.erase(0, process_.write(unsent_.data(), unsent_.size()));
        const bool isOpen = process_.read(received_, kPollMilliseconds);
        while (const auto message = nextMessage()) {
            silence_ = {};
            if (message->kind == "busy") continue;
            awaited_ = false;
            return *message;
        }
        if (!isOpen) throw Failure("the worker stopped (" + process_.ending() + ")");
        // Counted in small steps, so that a farm's suspending the whole job does not look like a hang.
        const auto now = Clock::now();
        const auto step = std::min<Clock::duration>(now - last, std::chrono::seconds(1));
        last = now;
        silence_ += step;
        waited_ += step;
        if (silence_ > patience_ || waited_ > kLongestWorkInPatiences * patience_ || received_.size() > kLongestLine) {
            throw Failure("the worker did not answer in time, and was stopped");
        }
        check();
    }
}

std::optional<Message> Connection::nextMessage() {
    const std::size_t end = received_.find('\n');
    if (end == std::string::npos) return std::nullopt;
    const Message message = Message::decode(received_.substr(0, end));
    received_.erase(0, end + 1);
    return message;
}

}  // namespace ungrain
