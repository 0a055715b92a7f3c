// Runs CUDA kernels on a CPU. Each thread of a block is a fiber, and blocks run one after another.
//
// A warp runs for as long as it can before the next one starts, and the order of blocks, warps and
// lanes turns round at each launch, so a missing barrier changes the result. A barrier or a
// shuffle that not all threads reach is an error.

#include <math.h>
#include <string.h>
#include <ucontext.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <tuple>
#include <vector>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#else
#define __sanitizer_start_switch_fiber(...)
#define __sanitizer_finish_switch_fiber(...)
#endif

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)
#define __shared__ static thread_local

struct Dimension {
    unsigned x;
};
thread_local Dimension threadIdx, blockIdx, gridDim;

namespace shim {

constexpr unsigned LANES = 32;
constexpr size_t STACK = 1 << 16;

enum State { READY, SHUFFLING, VOTING, AT_BARRIER, DONE };

using Context = void* [5];

struct Fiber {
    Context context;
    std::unique_ptr<char[]> stack;
    State state;
    uint64_t offered;
};

struct Block {
    std::vector<Fiber> fibers;
    std::function<void()> body;
    uint64_t exchanged[LANES];  // by the warp that is running
    Context scheduler;
    const void* scheduler_stack;
    size_t scheduler_stack_size;
    bool backwards;
};
thread_local Block block;

// `swapcontext` would make a system call at each switch, and under the sanitizer so would `longjmp`.
__attribute__((noipa, no_sanitize_address)) void jump(Context to) { __builtin_longjmp(to, 1); }

__attribute__((noinline)) void yield(State state) {
    Fiber& fiber = block.fibers[threadIdx.x];
    fiber.state = state;
    if (!__builtin_setjmp(fiber.context)) {
        __sanitizer_start_switch_fiber(nullptr, block.scheduler_stack, block.scheduler_stack_size);
        jump(block.scheduler);
    }
    __sanitizer_finish_switch_fiber(nullptr, &block.scheduler_stack, &block.scheduler_stack_size);
}

void fiber_main() {
    __sanitizer_finish_switch_fiber(nullptr, &block.scheduler_stack, &block.scheduler_stack_size);
    for (;; yield(DONE)) block.body();
}

__attribute__((noinline)) void resume(unsigned thread) {
    threadIdx.x = thread;
    if (!__builtin_setjmp(block.scheduler)) {
        Fiber& fiber = block.fibers[thread];
        bool begun = bool(fiber.stack);
        if (!begun) fiber.stack.reset(new char[STACK]);
        __sanitizer_start_switch_fiber(nullptr, fiber.stack.get(), STACK);
        if (begun) jump(fiber.context);
        static thread_local ucontext_t start;
        getcontext(&start);
        start.uc_stack = {fiber.stack.get(), 0, STACK};
        makecontext(&start, fiber_main, 0);
        setcontext(&start);
    }
    __sanitizer_finish_switch_fiber(nullptr, nullptr, nullptr);
}

inline unsigned nth(unsigned n, unsigned count) { return block.backwards ? count - 1 - n : n; }

// Until it ends or reaches a barrier. False if its lanes part ways.
inline bool run_warp(unsigned first) {
    for (;;) {
        for (unsigned n = 0; n < LANES; ++n) resume(first + nth(n, LANES));
        State state = block.fibers[first].state;
        for (unsigned lane = 0; lane < LANES; ++lane) {
            if (block.fibers[first + lane].state != state) return false;
            block.exchanged[lane] = block.fibers[first + lane].offered;
        }
        if (state == DONE || state == AT_BARRIER) return true;
    }
}

inline const char* run_block(unsigned threads) {
    for (unsigned warps = threads / LANES;;) {
        for (unsigned n = 0; n < warps; ++n)
            if (!run_warp(LANES * nth(n, warps))) return "the lanes of a warp have diverged";
        for (unsigned warp = 1; warp < warps; ++warp)
            if (block.fibers[LANES * warp].state != block.fibers[0].state)
                return "not all threads have reached a barrier";
        if (block.fibers[0].state == DONE) return nullptr;
    }
}

inline void offer(State state, unsigned mask, uint64_t value) {
    if (mask != 0xffffffffu) abort();  // partial masks are not modelled
    block.fibers[threadIdx.x].offered = value;
    yield(state);
}

template <class T>
std::string kind_of() {
    if (std::is_arithmetic_v<T>) return (std::is_integral_v<T> ? "i" : "f") + std::to_string(sizeof(T));
    return "V" + std::to_string(sizeof(T));
}

// `kinds` has NumPy's kind and size of each argument. Returns an error, or null.
template <class... Parameters>
const char* launch(void (*kernel)(Parameters...), unsigned blocks, unsigned threads,
                   const char* kinds, const char* bytes) {
    static thread_local std::string expected;
    expected = (kind_of<Parameters>() + ...);
    if (expected != kinds) return (expected += " are the kernel's parameters").c_str();
    std::tuple<Parameters...> arguments;
    auto take = [&](auto& own) { memcpy((void*)&own, bytes, sizeof own), bytes += sizeof own; };
    std::apply([&](auto&... own) { (take(own), ...); }, arguments);

    if (block.fibers.size() != threads) block.fibers = std::vector<Fiber>(threads);
    block.body = [&] { std::apply(kernel, arguments); };
    block.backwards = !block.backwards;
    gridDim.x = blocks;
    for (unsigned n = 0; n < blocks; ++n) {
        blockIdx.x = nth(n, blocks);
        if (const char* error = run_block(threads)) return block.fibers.clear(), error;
    }
    return nullptr;
}

}  // namespace shim

inline void __syncthreads() { shim::yield(shim::AT_BARRIER); }

inline double __longlong_as_double(long long bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

template <class T>
T __shfl_down_sync(unsigned mask, T value, unsigned distance) {
    uint64_t bits = 0;
    memcpy(&bits, &value, sizeof value);
    shim::offer(shim::SHUFFLING, mask, bits);
    unsigned source = threadIdx.x % shim::LANES + distance;
    if (source < shim::LANES) memcpy(&value, &shim::block.exchanged[source], sizeof value);
    return value;
}

inline unsigned __shfl_sync(unsigned mask, unsigned value, unsigned source) {
    shim::offer(shim::SHUFFLING, mask, value);
    return shim::block.exchanged[source % shim::LANES];
}

inline void __syncwarp() { shim::offer(shim::SHUFFLING, 0xffffffffu, 0); }

inline unsigned __ballot_sync(unsigned mask, bool vote) {
    shim::offer(shim::VOTING, mask, vote);
    unsigned votes = 0;
    for (unsigned lane = 0; lane < shim::LANES; ++lane) votes |= shim::block.exchanged[lane] << lane;
    return votes;
}

template <class T>
T __ldcs(const T* address) {
    return *address;
}

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }

#define EXPORT(kernel)                                                                   \
    extern "C" __attribute__((visibility("default"))) const char* launch_##kernel(       \
        unsigned blocks, unsigned threads, const char* kinds, const char* bytes) {       \
        return shim::launch(kernel, blocks, threads, kinds, bytes);                      \
    }
