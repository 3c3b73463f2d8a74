/* The products and signs of a stream, for one instruction set.

products.h includes this once for each set, after defining LANES, MAX_VECTORS, TARGET, NAME and
the three operations on a part of a vector. A complex number is two neighbouring lanes. */

#define Vector NAME(Vector)
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLLED _Pragma("GCC unroll 8")

typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

INLINE Vector NAME(times_i)(Vector v) {
    Vector turned;
    UNROLLED for (int i = 0; i < LANES; i++) turned[i] = v[i ^ 1];
    return turned * *(const Vector *)ALTERNATING;
}

/* A tile of the result, which stays in registers. Its last vector has `tail` lanes. */
INLINE void NAME(tile)(const Product *p, const int64_t *w_rows, const int64_t *to,
                       const int64_t *from, int64_t at, int tail, const int height,
                       const int vectors, const int complex) {
    Vector sums[MAX_HEIGHT][MAX_VECTORS], x[MAX_VECTORS], ix[MAX_VECTORS];
    const double *w[MAX_HEIGHT], *source = p->source + at, sign = p->conjugate ? -1 : 1;
    const int last = vectors - 1;
    UNROLLED for (int i = 0; i < height; i++) {
        w[i] = p->w + w_rows[i];
        UNROLLED for (int v = 0; v < vectors; v++) sums[i][v] = (Vector){0};
    }
    for (int64_t k = 0; k < p->depth; k++) {
        const double *row = source + from[k];
        const int64_t column = p->w_columns[k];
        UNROLLED for (int v = 0; v < vectors; v++) {
            x[v] = v < last ? ((const Vector *)row)[v] : LOAD_PART(row + LANES * v, tail);
            if (complex) ix[v] = sign * NAME(times_i)(x[v]);
        }
        UNROLLED for (int i = 0; i < height; i++) UNROLLED for (int v = 0; v < vectors; v++) {
            sums[i][v] += w[i][column] * x[v];
            if (complex) sums[i][v] += w[i][column + 1] * ix[v];
        }
    }
    const int adds = p->adds;
    double *const target = p->target + at;
    UNROLLED for (int i = 0; i < height; i++) {
        double *row = target + to[i], *end = row + LANES * last;
        if (adds) {
            UNROLLED for (int v = 0; v < last; v++) sums[i][v] += ((Vector *)row)[v];
            sums[i][last] += LOAD_PART(end, tail);
        }
        UNROLLED for (int v = 0; v < last; v++) ((Vector *)row)[v] = sums[i][v];
        const Vector sum = sums[i][last];
        if (tail == LANES)
            *(Vector *)end = sum;
        else
            STORE_PART(end, tail, sum);
    }
}

/* All rows of the result, in tiles of nearly equal height. */
INLINE void NAME(strip)(const Product *p, const int64_t *to, const int64_t *from, int64_t at,
                        int tail, const int vectors, const int complex) {
    for (int64_t i = 0, height; i < p->height; i += height) {
        const int64_t left = p->height - i;
        height = left <= MAX_HEIGHT ? left : left < 2 * MAX_HEIGHT ? (left + 1) / 2 : MAX_HEIGHT;
#define TILE(h) \
    case h: NAME(tile)(p, p->w_rows + i, to + i, from, at, tail, h, vectors, complex); break;
        switch (height) { TILE(1) TILE(2) TILE(3) TILE(4) TILE(5) TILE(6) }
#undef TILE
    }
}

INLINE void NAME(strips)(const Product *p, const int complex) {
    const int most = MAX_VECTORS >> complex;
    for (int64_t s = 0; s < p->count; s++) {
        const int64_t *to = p->to + s * p->height, *from = p->from + s * p->depth;
        for (int64_t at = 0, vectors; at < p->length; at += LANES * vectors) {
            const int64_t left = (p->length - at + LANES - 1) / LANES;
            vectors = left <= most ? left : left < 2 * most ? (left + 1) / 2 : most;
            const int tail = vectors < left ? LANES : (int)(p->length - at - LANES * (left - 1));
#define STRIP(v) \
    if (v <= most && vectors == v) NAME(strip)(p, to, from, at, tail, MIN(v, MAX_VECTORS), complex);
            STRIP(1) STRIP(2) STRIP(3) STRIP(4)
#undef STRIP
        }
    }
}

/* target[i] = Σ_k w[i, k] · source[k] */
static TARGET void NAME(multiply)(const Product *p) {
    if (p->complex)
        NAME(strips)(p, 1);
    else
        NAME(strips)(p, 0);
}

INLINE void NAME(overlap_tile)(const Product *p, int64_t top, int64_t left, const int height,
                               const int depth, const int complex) {
    Vector sums[4][4][2] = {{{{0}}}};
    for (int64_t s = 0; s < p->count; s++) {
        const double *g[4], *t[4];
        /* Past the edge the last row is repeated, and its sums are dropped. */
        UNROLLED for (int i = 0; i < height; i++)
            g[i] = p->target + p->to[s * p->height + MIN(top + i, p->height - 1)];
        UNROLLED for (int k = 0; k < depth; k++)
            t[k] = p->source + p->from[s * p->depth + MIN(left + k, p->depth - 1)];
        for (int64_t at = 0; at < p->length; at += LANES) {
            const int lanes = (int)MIN(p->length - at, LANES);
            Vector x[4], y;
            UNROLLED for (int k = 0; k < depth; k++) x[k] = LOAD_PART(t[k] + at, lanes);
            UNROLLED for (int i = 0; i < height; i++) {
                y = LOAD_PART(g[i] + at, lanes);
                UNROLLED for (int k = 0; k < depth; k++) {
                    sums[i][k][0] += y * x[k];
                    if (complex) sums[i][k][1] += y * NAME(times_i)(x[k]);
                }
            }
        }
    }
    UNROLLED for (int i = 0; i < height; i++) UNROLLED for (int k = 0; k < depth; k++)
        if (top + i < p->height && left + k < p->depth) {
            double *entry = p->w + p->w_rows[top + i] + p->w_columns[left + k];
            entry[0] += TOTAL(sums[i][k][0]);
            if (complex) entry[1] += TOTAL(sums[i][k][1]);
        }
}

/* w[i, k] += ⟨source[k] | target[i]⟩ */
static TARGET void NAME(overlaps)(const Product *p) {
    const int height = MAX_VECTORS > 2 ? 4 : 3, depth = p->complex ? height / 2 : height;
    for (int64_t top = 0; top < p->height; top += height)
        for (int64_t left = 0; left < p->depth; left += depth)
            if (p->complex)
                NAME(overlap_tile)(p, top, left, height, height / 2, 1);
            else
                NAME(overlap_tile)(p, top, left, height, height, 0);
}

/* For a whole number of vectors. */
static TARGET void NAME(negate)(double *entries, int64_t count) {
    for (Vector *v = (Vector *)entries; v < (Vector *)(entries + count); v++) *v = -*v;
}

#undef Vector
#undef INLINE
#undef LANES
#undef MAX_VECTORS
#undef TARGET
#undef NAME
#undef LOAD_PART
#undef STORE_PART
#undef TOTAL
