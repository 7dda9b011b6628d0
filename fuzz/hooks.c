/* Preloaded beside the sanitizer: measures the heap's peak, and lets Python mutate inputs. */

#include <sanitizer/allocator_interface.h>
#include <stdint.h>

/* Asking for the total takes a lock, so small blocks are only sampled. */
enum { LARGE_BYTES = 4096, SAMPLE_EVERY = 256 };

static size_t start, peak, allocations;

static void after_malloc(const volatile void *block, size_t size) {
    if (size < LARGE_BYTES && ++allocations % SAMPLE_EVERY) return;
    size_t now = __sanitizer_get_current_allocated_bytes();
    if (now > peak) peak = now;
}

static void before_free(const volatile void *block) {}

void watch_heap(void) { __sanitizer_install_malloc_and_free_hooks(after_malloc, before_free); }

void reset_heap_peak(void) { start = peak = __sanitizer_get_current_allocated_bytes(); }

size_t heap_peak(void) { return peak - start; }

/* A preloaded libFuzzer looks for its mutator as it loads, before atheris can offer one. */
size_t (*mutator)(uint8_t *data, size_t size, size_t most, unsigned seed);

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t most, unsigned seed) {
    return mutator(data, size, most, seed);
}
