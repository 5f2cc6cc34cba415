// What the compiled pipelines need from their host: error reports that do not abort, and recycled memory.

#include <HalideRuntime.h>

#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace {

constexpr size_t kMessageSize = 1024;  // as in library.py
constexpr size_t kAlignment = 128;     // Halide's widest, and also how far it may read past either end
constexpr size_t kHugePage = size_t{2} << 20;
constexpr size_t kSmallestKept = size_t{64} << 10;
constexpr size_t kMostIdleBytes = size_t{1024} << 20;  // what one UHD frame passes through
constexpr size_t kMostIdleBlocks = 64;

// Lies just below the address that is handed out.
struct Block {
    void *start;
    size_t size;
};

Block &block_of(void *data) { return static_cast<Block *>(data)[-1]; }

// Every frame asks for the same sizes, and the page faults of a fresh buffer cost more than most kernels do.
class Pool {
public:
    Pool() { idle_.reserve(kMostIdleBlocks + 1); }

    void *take(size_t size) {
        std::lock_guard lock(mutex_);
        // Newest first: it may still be in the cache.
        for (size_t i = idle_.size(); i-- > 0;) {
            if (block_of(idle_[i]).size == size) return remove(i);
        }
        return nullptr;
    }

    void give(void *data) {
        std::lock_guard lock(mutex_);
        idle_.push_back(data);
        bytes_ += block_of(data).size;
        while (bytes_ > kMostIdleBytes || idle_.size() > kMostIdleBlocks) std::free(block_of(remove(0)).start);
    }

    void clear() {
        std::lock_guard lock(mutex_);
        while (!idle_.empty()) std::free(block_of(remove(0)).start);
    }

private:
    void *remove(size_t index) {
        void *data = idle_[index];
        idle_.erase(idle_.begin() + index);
        bytes_ -= block_of(data).size;
        return data;
    }

    std::mutex mutex_;
    std::vector<void *> idle_;
    size_t bytes_ = 0;
};

// Never destroyed, because tensors may outlive static destructors.
Pool &pool = *new Pool;

void *allocate_fresh(size_t size) {
    const size_t alignment = size >= 2 * kHugePage ? kHugePage : kAlignment;
    void *start = std::malloc(size + alignment + 2 * kAlignment);
    if (!start) return nullptr;
    const uintptr_t address = (reinterpret_cast<uintptr_t>(start) + kAlignment + alignment - 1) & ~(alignment - 1);
    void *data = reinterpret_cast<void *>(address);
#ifdef MADV_HUGEPAGE
    if (alignment == kHugePage) madvise(data, size, MADV_HUGEPAGE);
#endif
    block_of(data) = {start, size};
    return data;
}

// Each call's user context is its own message buffer, so an error reaches the caller from any worker thread.
void record_error(void *user_context, const char *message) {
    static std::mutex mutex;
    std::lock_guard lock(mutex);
    if (user_context) std::snprintf(static_cast<char *>(user_context), kMessageSize, "%s", message);
}

}  // namespace

extern "C" {

void *ungrain_allocate(void *, size_t size) {
    if (size > SIZE_MAX / 2) return nullptr;
    if (void *data = size >= kSmallestKept ? pool.take(size) : nullptr) return data;
    if (void *data = allocate_fresh(size)) return data;
    pool.clear();
    return allocate_fresh(size);
}

void ungrain_free(void *, void *data) {
    if (block_of(data).size >= kSmallestKept) {
        pool.give(data);
    } else {
        std::free(block_of(data).start);
    }
}

void ungrain_release_memory() { pool.clear(); }

void ungrain_set_threads(int count) { halide_set_num_threads(count); }

void ungrain_initialise() {
    halide_set_error_handler(record_error);
    halide_set_custom_malloc(ungrain_allocate);
    halide_set_custom_free(ungrain_free);
}

}  // extern "C"
