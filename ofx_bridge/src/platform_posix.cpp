// Linux and macOS.
#include <dlfcn.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>
#include <utility>

#include "failure.h"
#include "platform.h"

#ifdef __APPLE__
#include <crt_externs.h>
#include <mach-o/dyld.h>
#define environ (*_NSGetEnviron())
#endif

namespace ungrain::platform {
namespace {

constexpr int kFirstChildHandle = 3, kChildHandles = 3;

[[noreturn]] void fail(const std::string& what, int error) {
    throw Failure(what + ": " + std::generic_category().message(error));
}

// A copy of `file` that no other child inherits, and that the worker's own handles cannot land on.
int moveAside(int file) {
    const int moved = file < 0 ? -1 : fcntl(file, F_DUPFD_CLOEXEC, kFirstChildHandle + kChildHandles);
    const int error = errno;
    if (file >= 0) close(file);
    errno = error;
    return moved;
}

struct Pipe {
    int reading = -1, writing = -1;

    Pipe() {
        int ends[2];
#ifdef __APPLE__
        if (pipe(ends)) fail("cannot make a pipe", errno);
#else
        if (pipe2(ends, O_CLOEXEC)) fail("cannot make a pipe", errno);
#endif
        reading = moveAside(ends[0]);
        writing = moveAside(ends[1]);
    }
    ~Pipe() {
        for (int end : {reading, writing}) {
            if (end >= 0) close(end);
        }
    }
};

// Gives 0, or the error.
int reserve(int file, off_t size) {
#ifdef __APPLE__
    fstore_t store{F_ALLOCATEALL, F_PEOFPOSMODE, 0, size, 0};
    return fcntl(file, F_PREALLOCATE, &store) == -1 && errno == ENOSPC ? ENOSPC : 0;
#else
    int error;
    do {
        error = posix_fallocate(file, 0, size);
    } while (error == EINTR);
    return error;
#endif
}

std::vector<char*> pointers(const std::vector<std::string>& texts) {
    std::vector<char*> result;
    for (const auto& text : texts) result.push_back(const_cast<char*>(text.c_str()));
    result.push_back(nullptr);
    return result;
}

}  // namespace

std::filesystem::path pluginPath() {
    Dl_info info{};
    return dladdr(reinterpret_cast<void*>(&pluginPath), &info) && info.dli_fname ? info.dli_fname : "";
}

std::filesystem::path hostPath() {
#ifdef __APPLE__
    char path[4096];
    std::uint32_t size = sizeof path;
    return _NSGetExecutablePath(path, &size) == 0 ? path : "";
#else
    std::error_code ignored;
    return std::filesystem::read_symlink("/proc/self/exe", ignored);
#endif
}

std::vector<std::string> environment() {
    std::vector<std::string> entries;
    for (char** entry = environ; entry && *entry; ++entry) entries.emplace_back(*entry);
    return entries;
}

SharedMemory::SharedMemory() {
#ifdef __APPLE__
    // shm_open's objects cannot be resized there.
    std::string name = (std::filesystem::temp_directory_path() / "ungrain-XXXXXX").string();
    const int file = mkstemp(name.data());
    if (file >= 0) unlink(name.c_str());
#else
    const int file = memfd_create("ungrain-frames", MFD_CLOEXEC);
#endif
    handle_ = moveAside(file);
    if (handle_ < 0) fail("cannot make shared memory", errno);
    fchmod(static_cast<int>(handle_), S_IRUSR | S_IWUSR);
}

SharedMemory::~SharedMemory() {
    if (data_) munmap(data_, size_);
    close(static_cast<int>(handle_));
}

void SharedMemory::resize(std::size_t size) {
    const int file = static_cast<int>(handle_);
    const std::string what = "not enough memory to share " + std::to_string((size >> 20) + 1) + " MB of frames";
    if (data_) munmap(std::exchange(data_, nullptr), std::exchange(size_, 0));
    // Passing the limit would raise SIGXFSZ in the host.
    rlimit limit{};
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur) fail(what, EFBIG);
    if (ftruncate(file, static_cast<off_t>(size))) fail(what, errno);
    if (!size) return;
    void* mapped = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (mapped == MAP_FAILED) fail(what, errno);
    // Pages that ran out later, on first touch, would raise SIGBUS in the host.
    if (const int error = reserve(file, static_cast<off_t>(size))) {
        munmap(mapped, size);
        fail(what, error);
    }
    data_ = static_cast<char*>(mapped);
    size_ = size;
}

struct Process::State {
    // The reading end of `requests` stays open here too, so that a write to a dead child cannot raise SIGPIPE.
    Pipe requests, replies;
    pid_t child = 0;
};

Process::Process(std::vector<std::string> command, const std::vector<std::string>& environment,
                 const SharedMemory& memory)
    : state_(std::make_unique<State>()) {
    const int handles[kChildHandles] = {state_->requests.reading, state_->replies.writing,
                                        static_cast<int>(memory.handle())};
    for (int index = 0; index < kChildHandles; ++index) command.push_back(std::to_string(kFirstChildHandle + index));
    const auto arguments = pointers(command), variables = pointers(environment);

    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    int error = posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    for (int index = 0; index < kChildHandles && !error; ++index) {
        error = posix_spawn_file_actions_adddup2(&actions, handles[index], kFirstChildHandle + index);
    }
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    sigset_t none;
    sigemptyset(&none);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    if (!error)
        error = posix_spawn(&state_->child, arguments[0], &actions, &attributes, arguments.data(), variables.data());
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    if (error) fail("cannot start " + command[0], error);
    close(std::exchange(state_->replies.writing, -1));
    fcntl(state_->requests.writing, F_SETFL, O_NONBLOCK);
}

Process::~Process() {
    // If the host has reaped the child, its id may be another process's by now.
    if (!state_->child || waitpid(state_->child, nullptr, WNOHANG) != 0) return;
    kill(state_->child, SIGKILL);
    // Bounded, since a child stuck in a driver or on a network share does not die.
    for (int tries = 0; tries < 1000 && waitpid(state_->child, nullptr, WNOHANG) == 0; ++tries) usleep(2000);
}

std::size_t Process::write(const char* data, std::size_t size) {
    const ssize_t count = ::write(state_->requests.writing, data, size);
    return count > 0 ? static_cast<std::size_t>(count) : 0;
}

bool Process::read(std::string& received, int milliseconds) {
    pollfd waiting{state_->replies.reading, POLLIN, 0};
    if (poll(&waiting, 1, milliseconds) <= 0) return true;
    char buffer[8192];
    const ssize_t count = ::read(state_->replies.reading, buffer, sizeof buffer);
    if (count > 0) received.append(buffer, static_cast<std::size_t>(count));
    return count > 0 || (count < 0 && errno == EINTR);
}

std::string Process::ending() {
    for (int tries = 0; tries < 250; ++tries, usleep(2000)) {
        int status = 0;
        const pid_t found = waitpid(state_->child, &status, WNOHANG);
        if (found == 0) continue;
        state_->child = 0;
        if (found < 0) break;
        if (WIFEXITED(status)) return "exit status " + std::to_string(WEXITSTATUS(status));
        if (WTERMSIG(status) == SIGKILL) return "killed, perhaps for lack of memory";
        return "signal " + std::to_string(WTERMSIG(status));
    }
    return "for an unknown reason";
}

}  // namespace ungrain::platform
