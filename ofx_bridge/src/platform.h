// All that differs between systems: the child process, its pipes and the shared memory. Text is UTF-8.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

namespace ungrain::platform {

std::filesystem::path pluginPath();
std::filesystem::path hostPath();
// As NAME=value.
std::vector<std::string> environment();

// Memory without a name, so that no other user can open it and none is left behind.
class SharedMemory {
public:
    SharedMemory();
    ~SharedMemory();
    SharedMemory(const SharedMemory&) = delete;
    SharedMemory& operator=(const SharedMemory&) = delete;

    // The content is lost. The size is 0 after a failure.
    void resize(std::size_t size);
    char* data() const { return data_; }
    std::size_t size() const { return size_; }
    std::intptr_t handle() const { return handle_; }

private:
    std::intptr_t handle_ = -1;
    char* data_ = nullptr;
    std::size_t size_ = 0;
};

// Runs `command`, followed by the child's handles for requests, for replies and for `memory`. Destruction kills it.
class Process {
public:
    Process(std::vector<std::string> command, const std::vector<std::string>& environment, const SharedMemory& memory);
    ~Process();
    Process(const Process&) = delete;
    Process& operator=(const Process&) = delete;

    // Writes what fits without waiting, and returns how much that was.
    std::size_t write(const char* data, std::size_t size);
    // Appends what arrives within the time. False once the child has closed its end.
    bool read(std::string& received, int milliseconds);
    // How the child ended, for a message.
    std::string ending();

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace ungrain::platform
