// Records which thread loads which entry of the watched arrays. The compiler calls these hooks
// before every load, so the kernels' source needs no marks.

namespace loads {

struct Watched {
    uint64_t start, bytes;
};

struct Load {
    uint32_t block, thread, array, offset;
};

constexpr unsigned MOST_ARRAYS = 64;
Watched watched[MOST_ARRAYS];
unsigned arrays;
Load* log;
uint64_t logged, capacity;

__attribute__((no_sanitize("kernel-address"))) inline void note(uint64_t address) {
    for (unsigned array = 0; array < arrays; ++array)
        if (uint64_t offset = address - watched[array].start; offset < watched[array].bytes) {
            if (logged < capacity) log[logged] = {blockIdx.x, threadIdx.x, array, uint32_t(offset)};
            ++logged;
            return;
        }
}

}  // namespace loads

#define HOOK extern "C" __attribute__((no_sanitize("kernel-address"), visibility("default")))
#define HOOKS(size)                                                               \
    HOOK void __asan_load##size##_noabort(uint64_t address) { loads::note(address); } \
    HOOK void __asan_store##size##_noabort(uint64_t) {}
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16) HOOKS(N)
HOOK void __asan_handle_no_return() {}
HOOK void __asan_before_dynamic_init(const char*) {}
HOOK void __asan_after_dynamic_init() {}

// Begins a new log, and returns the length of the last.
HOOK uint64_t watch(const loads::Watched* watched, unsigned arrays, loads::Load* log, uint64_t room) {
    for (unsigned array = 0; array < arrays; ++array) loads::watched[array] = watched[array];
    uint64_t logged = loads::logged;
    loads::arrays = arrays, loads::log = log, loads::capacity = room, loads::logged = 0;
    return logged;
}
