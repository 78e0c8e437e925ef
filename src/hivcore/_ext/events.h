/* The E-step of Samuelsen's algorithm, for one data set or for several side by side.
 *
 * Someone had y events, the first in period j and the last in period k. Given y, the events fall
 * independently on j, on k or between them, with shares p, q and c of the means of those periods,
 * and we know that both ends were hit. The chance of that is 1 - (1-p)^y - (1-q)^y + c^y, which
 * loses every digit when p or q is small. Here it is built from sums of positive terms instead, by
 * joining runs of events, in log y steps and without exp or log.
 */
#ifndef HIVCORE_EVENTS_H
#define HIVCORE_EVENTS_H

#include "vecmath.h"

/* One number for each of HC_LANES data sets. Arrays of them are [row, lane]. */
#ifdef HIVCORE_VECTOR_MATH
#define HC_LANES 4
typedef double hc_lanes __attribute__((vector_size(8 * HC_LANES), aligned(8), may_alias));
#else
#define HC_LANES 1
typedef double hc_lanes;
#endif

/* The same functions for doubles and for lanes. Nothing passes lanes by value, whose calling
 * convention depends on the instruction set.
 *
 * hits: the chances that a run of events hits neither end period, one of them alone, or both.
 * join: extends the run x by the run y, which may be x itself.
 * repeat: the hits of n events, from those of one.
 * share_out: adds the expected events, equations (2) and (3), of n patterns that have the same
 *   j < k and rising totals y >= 2. An event lies in a period with that period's share, if the
 *   other y - 1 hit the ends that it missed. The 1e-300 keeps 0 / 0 away where a weight is 0.
 */
#define HC_DEFINE_E_STEP(number, hits, join, repeat, share_out)                                 \
    typedef struct { number neither, first, last, both; } hits;                                 \
                                                                                                \
    HC_INLINE void join(hits *x, const hits *y)                                                 \
    {                                                                                           \
        number neither = x->neither * y->neither;                                               \
        number first = x->first * (y->first + y->neither) + x->neither * y->first;              \
        number last = x->last * (y->last + y->neither) + x->neither * y->last;                  \
        x->both = (x->both + x->neither * y->both)                                              \
                  + (x->first * (y->last + y->both) + x->last * (y->first + y->both));          \
        x->neither = neither, x->first = first, x->last = last;                                 \
    }                                                                                           \
                                                                                                \
    HC_INLINE void repeat(const hits *one, int64_t n, hits *run)                                \
    {                                                                                           \
        const number zero = {0};                                                                \
        int64_t bit = 1;                                                                        \
        while (bit <= n / 2) bit *= 2;                                                          \
        *run = n ? *one : (hits){zero + 1, zero, zero, zero};                                   \
        for (bit /= 2; bit; bit /= 2) {                                                         \
            join(run, run);                                                                     \
            if (n & bit) join(run, one);                                                        \
        }                                                                                       \
    }                                                                                           \
                                                                                                \
    HC_INLINE void share_out(const int64_t *patterns, const number *weights, ptrdiff_t n,       \
                             const number *means, number *events)                               \
    {                                                                                           \
        const int64_t j = patterns[1], k = patterns[2];                                         \
        const number zero = {0};                                                                \
        number between = zero, at_first = zero, at_last = zero, at_others = zero;               \
        for (int64_t r = j + 1; r < k; r++) between += means[r];                                \
        number inverse = 1 / (means[j] + means[k] + between + 1e-300);                          \
        hits one = {between * inverse, means[j] * inverse, means[k] * inverse, zero};           \
        hits rest = one;                                                                        \
        int64_t length = 1;                                                                     \
        for (ptrdiff_t i = 0; i < n; i++) {                                                     \
            const int64_t y = patterns[3 * i];                                                  \
            if (y - length > 12) repeat(&one, length = y - 1, &rest);                           \
            for (; length < y - 1; length++) { /* join(&rest, &one), less the terms that are 0 */\
                rest.both += rest.first * one.last + rest.last * one.first;                     \
                rest.first = rest.first * (one.first + one.neither) + rest.neither * one.first; \
                rest.last = rest.last * (one.last + one.neither) + rest.neither * one.last;     \
                rest.neither *= one.neither;                                                    \
            }                                                                                   \
            number both = rest.both + (rest.first * one.last + rest.last * one.first);          \
            number scale = weights[i] * (double)y / (both + 1e-300);                            \
            at_first += scale * rest.last, at_last += scale * rest.first;                       \
            at_others += scale * rest.both;                                                     \
        }                                                                                       \
        events[j] += one.first * (at_first + at_others);                                        \
        events[k] += one.last * (at_last + at_others);                                          \
        at_others *= inverse;                                                                   \
        for (int64_t r = j + 1; r < k; r++) events[r] += at_others * means[r];                  \
    }

HC_DEFINE_E_STEP(double, hc_hits, hc_join, hc_repeat, hc_share_out)
HC_DEFINE_E_STEP(hc_lanes, hc_lane_hits, hc_lane_join, hc_lane_repeat, hc_lane_share_out)

/* One sweep in every lane, from `means` to `next`. The patterns are those that leave the periods of
 * some events open, sorted by (j, k, y); `runs` gives where each (j, k) starts, and then the end.
 * `known` holds all other events. It and the weights are per person.
 */
HC_VECTOR void hc_sweep_lanes(const int64_t *patterns, const int64_t *runs, ptrdiff_t n_runs,
                              const double *weights, const double *known, ptrdiff_t periods,
                              const double *means, double *next)
{
    for (ptrdiff_t r = 0; r < periods; r++) ((hc_lanes *)next)[r] = ((const hc_lanes *)known)[r];
    for (ptrdiff_t i = 0; i < n_runs; i++)
        hc_lane_share_out(patterns + 3 * runs[i], (const hc_lanes *)weights + runs[i],
                          runs[i + 1] - runs[i], (const hc_lanes *)means, (hc_lanes *)next);
}

/* Move the means past `next` by boost @ (next - means), unless that would halve or double it. */
HC_VECTOR void hc_extrapolate_lanes(const double *boost, ptrdiff_t periods,
                                    const double *restrict next, double *restrict step,
                                    double *restrict means)
{
    for (ptrdiff_t i = 0; i < periods * HC_LANES; i++) step[i] = next[i] - means[i];
    for (ptrdiff_t r = 0; r < periods; r++) {
        hc_lanes further = ((const hc_lanes *)next)[r];
        for (ptrdiff_t c = 0; c < periods; c++)
            further += boost[r * periods + c] * ((hc_lanes *)step)[c];
        ((hc_lanes *)means)[r] = further;
    }
    for (ptrdiff_t i = 0; i < periods * HC_LANES; i++)
        means[i] = (means[i] > 0.5 * next[i]) & (means[i] < 2 * next[i]) ? means[i] : next[i];
}

#endif
