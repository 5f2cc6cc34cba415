// One running worker, and the exchange of messages with it.
#pragma once

#include <chrono>
#include <optional>
#include <string>

#include "failure.h"
#include "launch.h"
#include "message.h"
#include "platform.h"

namespace ungrain {

// After a Failure, a connection is of no further use. After Aborted, `settle` takes up where it stopped.
class Connection {
public:
    explicit Connection(const Launch& launch);

    // Waits out the greeting, or the reply to an aborted request. Only then may the memory be touched.
    void settle(const AbortCheck& check);
    Message exchange(const Message& request, const AbortCheck& check);
    bool isIdle() const { return !awaited_; }
    bool hasEnded();
    platform::SharedMemory& memory() { return memory_; }

private:
    using Clock = std::chrono::steady_clock;

    Message awaitReply(const AbortCheck& check);
    std::optional<Message> nextMessage();

    platform::SharedMemory memory_;
    platform::Process process_;
    std::chrono::duration<double> patience_, silence_{}, waited_{};
    std::string unsent_, received_;
    bool greeted_ = false, awaited_ = true;
};

}  // namespace ungrain
