#define WIN32_LEAN_AND_MEAN
#define NOMINMAX
#include <windows.h>

#include <algorithm>
#include <system_error>
#include <utility>

#include "failure.h"
#include "platform.h"

namespace ungrain::platform {
namespace {

constexpr DWORD kPipeBytes = 1 << 20, kLongestPath = 32768;

[[noreturn]] void fail(const std::string& what, DWORD error) {
    throw Failure(what + ": " + std::system_category().message(static_cast<int>(error)));
}

struct Handle {
    HANDLE value = nullptr;

    Handle() = default;
    Handle(const Handle&) = delete;
    ~Handle() {
        if (value) CloseHandle(value);
    }
};

std::wstring wide(const std::string& text) { return std::filesystem::u8path(text).wstring(); }

std::filesystem::path modulePath(HMODULE module) {
    std::wstring path(kLongestPath, L'\0');
    path.resize(GetModuleFileNameW(module, path.data(), kLongestPath));
    return path;
}

}  // namespace

std::filesystem::path pluginPath() {
    HMODULE module = nullptr;
    const DWORD flags = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT;
    GetModuleHandleExW(flags, reinterpret_cast<LPCWSTR>(&pluginPath), &module);
    return modulePath(module);
}

std::filesystem::path hostPath() { return modulePath(nullptr); }

std::vector<std::string> environment() {
    std::vector<std::string> entries;
    wchar_t* block = GetEnvironmentStringsW();
    for (const wchar_t* entry = block; entry && *entry; entry += wcslen(entry) + 1) {
        entries.push_back(std::filesystem::path(entry).u8string());
    }
    FreeEnvironmentStringsW(block);
    return entries;
}

// A temporary file that nobody else can open, because a section backed by the paging file cannot grow.
SharedMemory::SharedMemory() {
    const std::wstring name =
        L"ungrain-" + std::to_wstring(GetCurrentProcessId()) + L"-" + std::to_wstring(GetTickCount64());
    const HANDLE file =
        CreateFileW((std::filesystem::temp_directory_path() / name).c_str(), GENERIC_READ | GENERIC_WRITE, 0, nullptr,
                    CREATE_NEW, FILE_ATTRIBUTE_TEMPORARY | FILE_FLAG_DELETE_ON_CLOSE, nullptr);
    if (file == INVALID_HANDLE_VALUE) fail("cannot make shared memory", GetLastError());
    handle_ = reinterpret_cast<std::intptr_t>(file);
}

SharedMemory::~SharedMemory() {
    if (data_) UnmapViewOfFile(data_);
    CloseHandle(reinterpret_cast<HANDLE>(handle_));
}

void SharedMemory::resize(std::size_t size) {
    if (data_) UnmapViewOfFile(std::exchange(data_, nullptr));
    size_ = 0;
    const HANDLE file = reinterpret_cast<HANDLE>(handle_);
    if (!size) {
        // This fails, harmlessly, while the worker still has a view.
        if (SetFilePointerEx(file, LARGE_INTEGER{}, nullptr, FILE_BEGIN)) SetEndOfFile(file);
        return;
    }
    Handle mapping;
    mapping.value = CreateFileMappingW(file, nullptr, PAGE_READWRITE, DWORD(size >> 32), DWORD(size), nullptr);
    if (mapping.value) data_ = static_cast<char*>(MapViewOfFile(mapping.value, FILE_MAP_WRITE, 0, 0, size));
    if (!data_) {
        const DWORD error = GetLastError();
        fail("not enough memory to share " + std::to_string((size >> 20) + 1) + " MB of frames", error);
    }
    size_ = size;
}

struct Process::State {
    Handle requests, replies, child;
    // A virtual environment's python.exe only launches the real one. The job ends both, also when the host dies.
    Handle job;
};

Process::Process(std::vector<std::string> command, const std::vector<std::string>& environment,
                 const SharedMemory& memory)
    : state_(std::make_unique<State>()) {
    Handle requests, replies, frames;
    const HANDLE self = GetCurrentProcess(), file = reinterpret_cast<HANDLE>(memory.handle());
    DWORD mode = PIPE_NOWAIT;
    if (!CreatePipe(&requests.value, &state_->requests.value, nullptr, kPipeBytes) ||
        !CreatePipe(&state_->replies.value, &replies.value, nullptr, kPipeBytes) ||
        !SetNamedPipeHandleState(state_->requests.value, &mode, nullptr, nullptr) ||
        !DuplicateHandle(self, file, self, &frames.value, 0, FALSE, DUPLICATE_SAME_ACCESS)) {
        fail("cannot make a pipe", GetLastError());
    }
    HANDLE inherited[] = {requests.value, replies.value, frames.value};
    for (HANDLE handle : inherited) {
        SetHandleInformation(handle, HANDLE_FLAG_INHERIT, HANDLE_FLAG_INHERIT);
        command.push_back(std::to_string(reinterpret_cast<std::uintptr_t>(handle)));
    }
    std::wstring line, variables;
    for (const auto& word : command) line += L'"' + wide(word) + L"\" ";  // a file's name cannot hold a quote
    for (const auto& entry : environment) variables += wide(entry) + L'\0';

    SIZE_T size = 0;
    InitializeProcThreadAttributeList(nullptr, 1, 0, &size);
    std::vector<char> attributes(size);
    STARTUPINFOEXW start{};
    start.StartupInfo.cb = sizeof start;
    start.lpAttributeList = reinterpret_cast<LPPROC_THREAD_ATTRIBUTE_LIST>(attributes.data());
    InitializeProcThreadAttributeList(start.lpAttributeList, 1, 0, &size);
    UpdateProcThreadAttribute(start.lpAttributeList, 0, PROC_THREAD_ATTRIBUTE_HANDLE_LIST, inherited, sizeof inherited,
                              nullptr, nullptr);
    const DWORD flags = CREATE_NO_WINDOW | CREATE_SUSPENDED | CREATE_UNICODE_ENVIRONMENT | EXTENDED_STARTUPINFO_PRESENT;
    PROCESS_INFORMATION child{};
    const bool started = CreateProcessW(wide(command[0]).c_str(), line.data(), nullptr, nullptr, TRUE, flags,
                                        variables.data(), nullptr, &start.StartupInfo, &child);
    const DWORD error = GetLastError();
    DeleteProcThreadAttributeList(start.lpAttributeList);
    if (!started) fail("cannot start " + command[0], error);

    state_->child.value = child.hProcess;
    state_->job.value = CreateJobObjectW(nullptr, nullptr);
    JOBOBJECT_EXTENDED_LIMIT_INFORMATION limits{};
    limits.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE;
    SetInformationJobObject(state_->job.value, JobObjectExtendedLimitInformation, &limits, sizeof limits);
    AssignProcessToJobObject(state_->job.value, child.hProcess);
    ResumeThread(child.hThread);
    CloseHandle(child.hThread);
}

Process::~Process() { TerminateProcess(state_->child.value, 1); }

std::size_t Process::write(const char* data, std::size_t size) {
    DWORD count = 0;
    WriteFile(state_->requests.value, data, DWORD(std::min<std::size_t>(size, kPipeBytes / 2)), &count, nullptr);
    return count;
}

bool Process::read(std::string& received, int milliseconds) {
    // An anonymous pipe cannot be waited on with a time limit.
    const ULONGLONG end = GetTickCount64() + milliseconds;
    DWORD waiting = 0, count = 0;
    while (PeekNamedPipe(state_->replies.value, nullptr, 0, nullptr, &waiting, nullptr)) {
        if (waiting) {
            char buffer[8192];
            if (!ReadFile(state_->replies.value, buffer, std::min<DWORD>(waiting, sizeof buffer), &count, nullptr))
                break;
            received.append(buffer, count);
        }
        if (waiting || GetTickCount64() >= end) return true;
        Sleep(1);
    }
    return false;
}

std::string Process::ending() {
    DWORD status = 0;
    if (WaitForSingleObject(state_->child.value, 500) != WAIT_OBJECT_0) return "for an unknown reason";
    GetExitCodeProcess(state_->child.value, &status);
    return "exit status " + std::to_string(status);
}

}  // namespace ungrain::platform
