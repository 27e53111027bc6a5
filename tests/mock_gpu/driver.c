// A Vulkan driver that forwards to lavapipe, poses as a discrete card, and fails on request.
//
//   MOCK_LOSE_AT_WAIT=N     report the device lost from the Nth wait on
//   MOCK_LOSE_AT_SUBMIT=N   the same, from the Nth submission on
//   MOCK_SKIP_SUBMIT=N      run nothing of the Nth submission and report success, as Metal may
//   MOCK_FULL_AT_BUFFER=N   be out of memory from the Nth buffer on
//   MOCK_MEMORY_MB=N        refuse allocations beyond N MB
//   MOCK_BUDGET_MB=N        grant every allocation, but announce a budget of N MB
//   MOCK_POOR_F64=1         round every multiplication in f64 to f32
//   MOCK_BAD_PRODUCT=N      leave out the last workgroup of the Nth sparse product in f64
//   MOCK_NAME=TEXT          the card's name
//   MOCK_INTEGRATED=1       pose as an integrated GPU
//
// At exit it prints its counts, and the peak bytes of the live storage buffers.
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define HOOKED(X)                                                                                     \
    X(vkGetDeviceProcAddr) X(vkGetPhysicalDeviceProperties) X(vkGetPhysicalDeviceProperties2)         \
    X(vkWaitSemaphores) X(vkGetSemaphoreCounterValue) X(vkQueueSubmit) X(vkAllocateMemory)            \
    X(vkFreeMemory) X(vkCreateBuffer) X(vkDestroyBuffer) X(vkCreateDevice)                          \
    X(vkEnumerateDeviceExtensionProperties) X(vkGetPhysicalDeviceMemoryProperties2)                 \
    X(vkCreateShaderModule) X(vkCreateComputePipelines) X(vkCmdBindPipeline) X(vkCmdDispatch)
#define DECLARE(name) static PFN_##name real_##name;
HOOKED(DECLARE)

enum { SLOTS = 65536 };

typedef struct {
    struct { void *handle; long long size; } slots[SLOTS];
    long long live, peak;
} Ledger;

static Ledger memory, storage;
static long waits, submissions, buffers, products;
static int lost;

static long setting(const char *name) {
    const char *text = getenv(name);
    return text ? atol(text) : 0;
}

static void enter(Ledger *ledger, void *handle, long long size) {
    int slot = 0;
    while (slot < SLOTS - 1 && ledger->slots[slot].handle) slot++;
    ledger->slots[slot].handle = handle;
    ledger->slots[slot].size = size;
    ledger->live += size;
    if (ledger->live > ledger->peak) ledger->peak = ledger->live;
}

static void leave(Ledger *ledger, void *handle) {
    for (int slot = 0; handle && slot < SLOTS; slot++) {
        if (ledger->slots[slot].handle != handle) continue;
        ledger->live -= ledger->slots[slot].size;
        ledger->slots[slot].handle = NULL;
        return;
    }
}

static void count(long *calls, const char *limit) {
    if (++*calls == setting(limit)) lost = 1;
}

static void disguise(VkPhysicalDeviceProperties *properties) {
    const char *name = getenv("MOCK_NAME");
    snprintf(properties->deviceName, sizeof properties->deviceName, "%s", name ? name : "Mock card");
    properties->deviceType =
        setting("MOCK_INTEGRATED") ? VK_PHYSICAL_DEVICE_TYPE_INTEGRATED_GPU : VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU;
}

static void mock_vkGetPhysicalDeviceProperties(VkPhysicalDevice device, VkPhysicalDeviceProperties *out) {
    real_vkGetPhysicalDeviceProperties(device, out);
    disguise(out);
}

static void mock_vkGetPhysicalDeviceProperties2(VkPhysicalDevice device, VkPhysicalDeviceProperties2 *out) {
    real_vkGetPhysicalDeviceProperties2(device, out);
    disguise(&out->properties);
}

// The budget's extension goes last in the list, and is hidden from lavapipe, which may lack it.
static VkResult mock_vkEnumerateDeviceExtensionProperties(VkPhysicalDevice device, const char *layer,
                                                          uint32_t *length, VkExtensionProperties *out) {
    uint32_t room = *length;
    VkResult result = real_vkEnumerateDeviceExtensionProperties(device, layer, length, out);
    if (result != VK_SUCCESS || !setting("MOCK_BUDGET_MB")) return result;
    if (out && *length == room) return VK_INCOMPLETE;
    if (out) out[*length] = (VkExtensionProperties){VK_EXT_MEMORY_BUDGET_EXTENSION_NAME, 1};
    ++*length;
    return result;
}

static VkResult mock_vkCreateDevice(VkPhysicalDevice device, const VkDeviceCreateInfo *info,
                                    const VkAllocationCallbacks *callbacks, VkDevice *out) {
    const char *names[info->enabledExtensionCount + 1];
    VkDeviceCreateInfo without = *info;
    without.ppEnabledExtensionNames = names;
    without.enabledExtensionCount = 0;
    for (uint32_t i = 0; i < info->enabledExtensionCount; i++) {
        const char *name = info->ppEnabledExtensionNames[i];
        if (strcmp(name, VK_EXT_MEMORY_BUDGET_EXTENSION_NAME)) names[without.enabledExtensionCount++] = name;
    }
    return real_vkCreateDevice(device, &without, callbacks, out);
}

static void mock_vkGetPhysicalDeviceMemoryProperties2(VkPhysicalDevice device,
                                                      VkPhysicalDeviceMemoryProperties2 *out) {
    real_vkGetPhysicalDeviceMemoryProperties2(device, out);
    for (VkBaseOutStructure *next = out->pNext; next && setting("MOCK_BUDGET_MB"); next = next->pNext) {
        if (next->sType != VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MEMORY_BUDGET_PROPERTIES_EXT) continue;
        VkPhysicalDeviceMemoryBudgetPropertiesEXT *budget = (void *)next;
        budget->heapBudget[0] = setting("MOCK_BUDGET_MB") * 1000000LL;
        budget->heapUsage[0] = memory.live;
    }
}

static VkResult mock_vkWaitSemaphores(VkDevice device, const VkSemaphoreWaitInfo *info, uint64_t timeout) {
    VkResult result = real_vkWaitSemaphores(device, info, timeout);
    count(&waits, "MOCK_LOSE_AT_WAIT");
    return lost ? VK_ERROR_DEVICE_LOST : result;
}

static VkResult mock_vkGetSemaphoreCounterValue(VkDevice device, VkSemaphore semaphore, uint64_t *out) {
    return lost ? VK_ERROR_DEVICE_LOST : real_vkGetSemaphoreCounterValue(device, semaphore, out);
}

static VkResult mock_vkQueueSubmit(VkQueue queue, uint32_t length, const VkSubmitInfo *info, VkFence fence) {
    count(&submissions, "MOCK_LOSE_AT_SUBMIT");
    if (lost) return VK_ERROR_DEVICE_LOST;
    if (submissions != setting("MOCK_SKIP_SUBMIT") || length != 1) return real_vkQueueSubmit(queue, length, info, fence);
    VkSubmitInfo only_signals = *info;
    only_signals.commandBufferCount = 0;
    return real_vkQueueSubmit(queue, 1, &only_signals, fence);
}

static VkResult mock_vkAllocateMemory(VkDevice device, const VkMemoryAllocateInfo *info,
                                      const VkAllocationCallbacks *callbacks, VkDeviceMemory *out) {
    long long limit = setting("MOCK_MEMORY_MB") * 1000000LL, size = info->allocationSize;
    if (limit && memory.live + size > limit) return VK_ERROR_OUT_OF_DEVICE_MEMORY;
    VkResult result = real_vkAllocateMemory(device, info, callbacks, out);
    if (result == VK_SUCCESS) enter(&memory, *out, size);
    return result;
}

static void mock_vkFreeMemory(VkDevice device, VkDeviceMemory handle, const VkAllocationCallbacks *callbacks) {
    leave(&memory, handle);
    real_vkFreeMemory(device, handle, callbacks);
}

static VkResult mock_vkCreateBuffer(VkDevice device, const VkBufferCreateInfo *info,
                                    const VkAllocationCallbacks *callbacks, VkBuffer *out) {
    long full_at = setting("MOCK_FULL_AT_BUFFER");
    if (++buffers >= full_at && full_at) return VK_ERROR_OUT_OF_DEVICE_MEMORY;
    VkResult result = real_vkCreateBuffer(device, info, callbacks, out);
    if (result == VK_SUCCESS && (info->usage & VK_BUFFER_USAGE_STORAGE_BUFFER_BIT)) enter(&storage, *out, info->size);
    return result;
}

static void mock_vkDestroyBuffer(VkDevice device, VkBuffer handle, const VkAllocationCallbacks *callbacks) {
    leave(&storage, handle);
    real_vkDestroyBuffer(device, handle, callbacks);
}

// SPIR-V's numbers for some instructions. Five words come before the first.
enum { TYPE_INT = 21, TYPE_FLOAT, TYPE_VECTOR, TYPE_RUNTIME_ARRAY = 29, FUNCTION = 54 };
enum { CONVERT = 115, MULTIPLY = 133, VECTOR_TIMES_SCALAR = 142, HEADER = 5 };
#define EACH(op, code, words) for (const uint32_t *op = code + HEADER; op < code + words; op += *op >> 16)
#define IS(op, number) ((*op & 0xffff) == number)

// The id of the first type of this kind with these operands, or 0.
static uint32_t type(const uint32_t *code, size_t words, uint32_t kind, uint32_t first, uint32_t second) {
    EACH(op, code, words) if (IS(op, kind) && op[2] == first && (*op >> 16 < 4 || op[3] == second)) return op[1];
    return 0;
}

static uint32_t *put(uint32_t *out, uint32_t kind, uint32_t length, uint32_t a, uint32_t b, uint32_t c) {
    memcpy(out, (uint32_t[]){length << 16 | kind, a, b, c}, 4 * length);
    return out + length;
}

// Copies a shader, with each product of f64 numbers or vectors sent through f32. Returns the end of the copy.
static uint32_t *roughen(const uint32_t *code, size_t words, uint32_t *out) {
    uint32_t *next_id = out + 3, wide[5] = {0, type(code, words, TYPE_FLOAT, 64, 0)};
    uint32_t narrow[5] = {0, type(code, words, TYPE_FLOAT, 32, 0)}, has_types = 0;
    out = (uint32_t *)memcpy(out, code, 4 * HEADER) + HEADER;
    EACH(op, code, words) {
        if (IS(op, FUNCTION) && !has_types++) {
            if (!narrow[1]) out = put(out, TYPE_FLOAT, 3, narrow[1] = (*next_id)++, 32, 0);
            for (uint32_t size = 2; size <= 4; size++) {
                wide[size] = type(code, words, TYPE_VECTOR, wide[1], size);
                narrow[size] = type(code, words, TYPE_VECTOR, narrow[1], size);
                if (!narrow[size]) out = put(out, TYPE_VECTOR, 4, narrow[size] = (*next_id)++, narrow[1], size);
            }
        }
        uint32_t *copy = memcpy(out, op, 4 * (*op >> 16));
        out += *op >> 16;
        for (int size = 1; size <= 4; size++) {
            if (!(IS(op, MULTIPLY) || IS(op, VECTOR_TIMES_SCALAR)) || op[1] != wide[size]) continue;
            uint32_t exact = copy[2] = (*next_id)++, rounded = (*next_id)++;
            out = put(put(out, CONVERT, 4, narrow[size], rounded, exact), CONVERT, 4, wide[size], op[2], rounded);
        }
    }
    return out;
}

// A thread makes a pipeline right after its shader, and a dispatch after it binds that.
static _Thread_local int shader_is_product, pipeline_is_product;
static VkPipeline product_pipelines[SLOTS];
static _Atomic int product_pipeline_count;

static VkResult mock_vkCreateShaderModule(VkDevice device, const VkShaderModuleCreateInfo *info,
                                          const VkAllocationCallbacks *callbacks, VkShaderModule *out) {
    size_t words = info->codeSize / 4;
    int is_wide = type(info->pCode, words, TYPE_FLOAT, 64, 0) != 0;
    // Only a sparse product has an array of indices.
    uint32_t index = type(info->pCode, words, TYPE_INT, 32, 0);
    shader_is_product = is_wide && type(info->pCode, words, TYPE_RUNTIME_ARRAY, index, 0);
    if (!is_wide || !setting("MOCK_POOR_F64")) return real_vkCreateShaderModule(device, info, callbacks, out);
    uint32_t *code = malloc(4 * info->codeSize);
    VkShaderModuleCreateInfo rough = *info;
    rough.codeSize = 4 * (roughen(info->pCode, words, code) - code);
    rough.pCode = code;
    VkResult result = real_vkCreateShaderModule(device, &rough, callbacks, out);
    free(code);
    return result;
}

static VkResult mock_vkCreateComputePipelines(VkDevice device, VkPipelineCache cache, uint32_t length,
                                              const VkComputePipelineCreateInfo *info,
                                              const VkAllocationCallbacks *callbacks, VkPipeline *out) {
    VkResult result = real_vkCreateComputePipelines(device, cache, length, info, callbacks, out);
    if (result == VK_SUCCESS && shader_is_product) product_pipelines[product_pipeline_count++] = *out;
    return result;
}

static void mock_vkCmdBindPipeline(VkCommandBuffer commands, VkPipelineBindPoint point, VkPipeline pipeline) {
    pipeline_is_product = 0;
    for (int i = 0; i < product_pipeline_count; i++) pipeline_is_product |= product_pipelines[i] == pipeline;
    real_vkCmdBindPipeline(commands, point, pipeline);
}

static void mock_vkCmdDispatch(VkCommandBuffer commands, uint32_t x, uint32_t y, uint32_t z) {
    real_vkCmdDispatch(commands, x - (pipeline_is_product && ++products == setting("MOCK_BAD_PRODUCT")), y, z);
}

static PFN_vkVoidFunction hook(const char *name, PFN_vkVoidFunction real);

static PFN_vkVoidFunction mock_vkGetDeviceProcAddr(VkDevice device, const char *name) {
    return hook(name, real_vkGetDeviceProcAddr(device, name));
}

static PFN_vkVoidFunction hook(const char *name, PFN_vkVoidFunction real) {
#define REPLACE(function)                                                       \
    if (real && (!strcmp(name, #function) || !strcmp(name, #function "KHR"))) { \
        real_##function = (PFN_##function)real;                                 \
        return (PFN_vkVoidFunction)mock_##function;                             \
    }
    HOOKED(REPLACE)
    return real;
}

static void *from_lavapipe(const char *name) {
    return dlsym(dlopen("libvulkan_lvp.so", RTLD_NOW), name);
}

PFN_vkVoidFunction vk_icdGetInstanceProcAddr(VkInstance instance, const char *name) {
    PFN_vkGetInstanceProcAddr real = from_lavapipe("vk_icdGetInstanceProcAddr");
    return hook(name, real(instance, name));
}

VkResult vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version) {
    VkResult (*real)(uint32_t *) = from_lavapipe("vk_icdNegotiateLoaderICDInterfaceVersion");
    if (*version > 3) *version = 3;
    return real(version);
}

__attribute__((destructor)) static void report(void) {
    if (!buffers) return;
    fprintf(stderr, "mock GPU: waits=%ld submissions=%ld buffers=%ld products=%ld peak=%lld\n", waits, submissions,
            buffers, products, storage.peak);
}
