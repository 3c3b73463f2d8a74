/* Products of a small matrix with rows that lie anywhere in memory, for each instruction set. */

#include <stdint.h>

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MAX_HEIGHT 6
#define MAX_LANES 8

/* One matrix w, and `count` sets of rows for it to act on. Places are counted in doubles. */
typedef struct {
    double *w, *target;
    const double *source;
    const int64_t *w_rows, *w_columns; /* w[i, k] lies at their sum */
    const int64_t *to, *from;          /* the rows of the target and of the source, set by set */
    int64_t height, depth, count, length;
    int complex, conjugate, adds;
} Product;

typedef struct {
    const char *name;
    void (*multiply)(const Product *);
    void (*overlaps)(const Product *);
    void (*negate)(double *, int64_t);
} Kernels;

static const double ALTERNATING[MAX_LANES] = {-1, 1, -1, 1, -1, 1, -1, 1};

#define LANES 2
#ifdef __aarch64__
#define MAX_VECTORS 4
#else
#define MAX_VECTORS 2
#endif
#define TARGET
#define NAME(name) name##_plain
#define LOAD_PART(at, lanes) ((lanes) > 1 ? *(const Vector *)(at) : (Vector){*(at), 0})
#define STORE_PART(at, lanes, v) (*(at) = (v)[0])
#define TOTAL(v) ((v)[0] + (v)[1])
#include "kernels.h"

#ifdef __x86_64__
#include <immintrin.h>

static const int64_t MASKS[8] = {-1, -1, -1, -1, 0, 0, 0, 0};
#define MASK(lanes) _mm256_loadu_si256((const __m256i *)(MASKS + 4 - (lanes)))

/* Up to three lanes. AMD's processors take many times as long for a masked store. */
static inline __attribute__((target("avx2"))) void store_avx2(double *at, int lanes, __m256d v) {
    at[0] = v[0];
    if (lanes > 1) at[1] = v[1];
    if (lanes > 2) at[2] = v[2];
}

#define LANES 4
#define MAX_VECTORS 2
#define TARGET __attribute__((target("avx2,fma")))
#define NAME(name) name##_avx2
#define LOAD_PART(at, lanes) ((Vector)_mm256_maskload_pd(at, MASK(lanes)))
#define STORE_PART(at, lanes, v) store_avx2(at, lanes, v)
#define TOTAL(v) ((v)[0] + (v)[2] + ((v)[1] + (v)[3]))
#include "kernels.h"

#define LANES 8
#define MAX_VECTORS 4
#define TARGET __attribute__((target("avx512f,avx2,fma")))
#define NAME(name) name##_avx512
#define LOAD_PART(at, lanes) ((Vector)_mm512_maskz_loadu_pd((1 << (lanes)) - 1, at))
#define STORE_PART(at, lanes, v) _mm512_mask_storeu_pd(at, (1 << (lanes)) - 1, v)
#define TOTAL(v) _mm512_reduce_add_pd(v)
#include "kernels.h"
#endif

/* Lists the kernels that this processor can run, the fastest last, and counts them. */
static int list_kernels(Kernels *kernels) {
    int count = 0;
    kernels[count++] = (Kernels){"128-bit", multiply_plain, overlaps_plain, negate_plain};
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        kernels[count++] = (Kernels){"AVX2", multiply_avx2, overlaps_avx2, negate_avx2};
    if (__builtin_cpu_supports("avx512f"))
        kernels[count++] = (Kernels){"AVX-512", multiply_avx512, overlaps_avx512, negate_avx512};
#endif
    return count;
}
