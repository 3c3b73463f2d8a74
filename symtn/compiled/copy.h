/* Copying one strided block. */

#include <stdint.h>
#include <string.h>

#define MAX_AXES 72 /* NumPy's 64, one for complex numbers, and padding */

typedef struct {
    int64_t size, from, to; /* extent, and the strides in the source and the target */
} Axis;

static int64_t finest(Axis axis) { return axis.from < axis.to ? axis.from : axis.to; }

/* Sorts the axes so that near neighbours in memory come first, and merges those that run on. */
static int simplify(Axis *axes, int count) {
    for (int i = 1; i < count; i++) {
        Axis axis = axes[i];
        int j = i;
        for (; j > 0 && axes[j - 1].to > axis.to; j--) axes[j] = axes[j - 1];
        axes[j] = axis;
    }
    int kept = 0;
    for (int i = 0; i < count; i++) {
        Axis *last = axes + (kept ? kept - 1 : 0);
        if (kept && axes[i].from == last->from * last->size && axes[i].to == last->to * last->size)
            last->size *= axes[i].size;
        else
            axes[kept++] = axes[i];
    }
    for (int i = 2; i < kept; i++) {
        Axis axis = axes[i];
        int j = i;
        for (; j > 1 && finest(axes[j - 1]) > finest(axis); j--) axes[j] = axes[j - 1];
        axes[j] = axis;
    }
    while (kept < 2) axes[kept++] = (Axis){1, 0, 0};
    /* A very short inner loop is all overhead: trade it for the longest of the next few. */
    if (axes[0].size < 4) {
        int longest = 0;
        for (int i = 1; i < kept && i < 4; i++)
            if (axes[i].size > axes[longest].size) longest = i;
        Axis axis = axes[longest];
        for (int i = longest; i > 0; i--) axes[i] = axes[i - 1];
        axes[0] = axis;
    }
    return kept;
}

static void copy_plane(const double *from, double *to, Axis inner, Axis outer, int flips) {
    for (int64_t j = 0; j < outer.size; j++, from += outer.from, to += outer.to) {
        if (flips) {
            for (int64_t i = 0; i < inner.size; i++) to[i * inner.to] = -from[i * inner.from];
        } else if (inner.from == 1 && inner.to == 1) {
            int64_t i = 0;
            for (; i + 4 <= inner.size; i += 4) memcpy(to + i, from + i, 4 * sizeof(double));
            for (; i < inner.size; i++) to[i] = from[i];
        } else {
            for (int64_t i = 0; i < inner.size; i++) to[i * inner.to] = from[i * inner.from];
        }
    }
}

/* Copies one thread's share of the planes of a block, with the opposite sign if it `flips`. */
static void copy_block(const double *from, double *to, Axis *axes, int count, int part, int parts,
                       int flips) {
    int64_t planes = 1, index[MAX_AXES];
    for (int i = 2; i < count; i++) planes *= axes[i].size;
    int64_t first = planes * part / parts, end = planes * (part + 1) / parts, rest = first;
    for (int i = 2; i < count; i++) {
        index[i] = rest % axes[i].size;
        rest /= axes[i].size;
        from += index[i] * axes[i].from;
        to += index[i] * axes[i].to;
    }
    for (int64_t plane = first; plane < end; plane++) {
        copy_plane(from, to, axes[0], axes[1], flips);
        for (int i = 2; i < count; i++) {
            if (++index[i] < axes[i].size) {
                from += axes[i].from;
                to += axes[i].to;
                break;
            }
            index[i] = 0;
            from -= (axes[i].size - 1) * axes[i].from;
            to -= (axes[i].size - 1) * axes[i].to;
        }
    }
}
