/* exp, expm1, log and log1p on arrays, and the sums that the kernels need beside them.
 *
 * With HIVCORE_VECTOR_MATH the functions are branch-free polynomials, good to 2 ulp, that the
 * compiler vectorises once for each instruction set; the loader picks one. Sums keep eight lanes
 * whatever the width of the registers, so all instruction sets give the same bits. Without the
 * macro, libm does the work.
 *
 * An output may be the same array as an input, but may not overlap it otherwise.
 */
#ifndef HIVCORE_VECMATH_H
#define HIVCORE_VECMATH_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef HIVCORE_VECTOR_MATH

/* No kernel uses every function, and clang refuses the attribute `unused` beside target_clones. */
#pragma GCC diagnostic ignored "-Wunused-function"
#define HC_VECTOR static __attribute__((target_clones("avx512f", "avx2", "default")))
#define HC_INLINE static inline __attribute__((always_inline))
#define HC_HAS_VECTOR_MATH 1

/* log 2 in two parts. The first ends in 21 zero bits, so its product with an exponent is exact. */
#define HC_LN2_HIGH 0x1.62e42fee00000p-1
#define HC_LN2_LOW 0x1.a39ef35793c76p-33
/* Adding this rounds to an integer, which is then the low bits of the sum. */
#define HC_ROUNDER 0x1.8p52

HC_INLINE uint64_t hc_bits(double x) { uint64_t u; memcpy(&u, &x, 8); return u; }
HC_INLINE double hc_double(uint64_t u) { double x; memcpy(&x, &u, 8); return x; }
HC_INLINE double hc_round(double x) { return (x + HC_ROUNDER) - HC_ROUNDER; }
HC_INLINE double hc_two_to(double k) { return hc_double(hc_bits(k + (HC_ROUNDER + 1023)) << 52); }

/* expm1(x - k log 2) for the nearest k, by Taylor's series to the 13th power. */
HC_INLINE double hc_reduced_expm1(double x, double k)
{
    double r = (x - k * HC_LN2_HIGH) - k * HC_LN2_LOW;
    double r2 = r * r, r4 = r2 * r2;
    double a = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    double b = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    double c = (1.0 / 3628800 + r * (1.0 / 39916800))
               + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800.0));
    return r + r2 * (a + r4 * (b + r4 * c));
}

HC_INLINE double hc_exp(double x)
{
    x = x < -746.0 ? -746.0 : x;
    x = x > 710.0 ? 710.0 : x;
    double k = hc_round(x * 0x1.71547652b82fep0);
    /* 2^k in two factors, so that subnormal results and overflow come out right. */
    double half = hc_round(0.5 * k);
    return (1.0 + hc_reduced_expm1(x, k)) * hc_two_to(half) * hc_two_to(k - half);
}

HC_INLINE double hc_expm1(double x)
{
    double y = x < -40.0 ? -40.0 : x;
    y = y > 710.0 ? 710.0 : y;
    double k = hc_round(y * 0x1.71547652b82fep0);
    double half_scale = hc_two_to(k - 1.0);
    double result = 2.0 * (half_scale * hc_reduced_expm1(y, k) + (half_scale - 0.5));
    return fabs(x) < 0x1p-54 ? x : result;
}

/* log(x) + small. With x = 2^k (1 + f) and s = f / (2 + f), log(1 + f) = 2 atanh(s). */
HC_INLINE double hc_log_plus(double x, double small)
{
    double scaled = x < 0x1p-1022 ? x * 0x1p54 : x;
    /* Shifting by the bits of sqrt(1/2) puts 1 + f between sqrt(1/2) and sqrt(2). */
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL;
    uint64_t u = hc_bits(scaled) + (0x3ff0000000000000ULL - root_half);
    double k = hc_double((u >> 52) | 0x4330000000000000ULL) - (0x1p52 + 1023);
    k -= x < 0x1p-1022 ? 54.0 : 0.0;
    double f = hc_double((u & 0x000fffffffffffffULL) + root_half) - 1.0;
    double s = f / (2.0 + f), z = s * s, z2 = z * z, z4 = z2 * z2;
    double a = (2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9));
    double b = (2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17));
    double tail = z * (a + z4 * (b + z4 * (2.0 / 19 + z * (2.0 / 21))));
    double h = 0.5 * f * f;
    double result = k * HC_LN2_HIGH + (f - (h - (s * (h + tail) + (k * HC_LN2_LOW + small))));
    result = x < INFINITY ? result : x;
    result = x == 0.0 ? -INFINITY : result;
    return x < 0.0 ? NAN : result;
}

HC_INLINE double hc_log(double x) { return hc_log_plus(x, 0.0); }

HC_INLINE double hc_log1p(double x)
{
    double u = 1.0 + x;
    double result = hc_log_plus(u, (x - (u - 1.0)) / u);
    return fabs(x) < 0x1p-54 ? x : result;
}

#else

#define HC_VECTOR static inline
#define HC_INLINE static inline
#define HC_HAS_VECTOR_MATH 0
#define hc_exp exp
#define hc_expm1 expm1
#define hc_log log
#define hc_log1p log1p

#endif

#define HC_MAP(name, function)                                     \
    HC_VECTOR void name(const double *x, double *out, ptrdiff_t n) \
    {                                                              \
        for (ptrdiff_t i = 0; i < n; i++) out[i] = function(x[i]); \
    }

HC_MAP(hc_vexp, hc_exp)
HC_MAP(hc_vexpm1, hc_expm1)
HC_MAP(hc_vlog, hc_log)
HC_MAP(hc_vlog1p, hc_log1p)

/* The sum over i < n of an expression in i, in an order that no instruction set changes. */
#define HC_RETURN_SUM(term)                                                   \
    double lane[8] = {0}, rest = 0.0;                                         \
    ptrdiff_t whole = n - n % 8;                                              \
    for (ptrdiff_t start = 0; start < whole; start += 8)                      \
        for (int j = 0; j < 8; j++) { ptrdiff_t i = start + j; lane[j] += term; } \
    for (ptrdiff_t i = whole; i < n; i++) rest += term;                       \
    return (((lane[0] + lane[4]) + (lane[2] + lane[6]))                       \
            + ((lane[1] + lane[5]) + (lane[3] + lane[7]))) + rest;

HC_VECTOR double hc_vsum(const double *x, ptrdiff_t n) { HC_RETURN_SUM(x[i]) }

HC_VECTOR double hc_vdot(const double *x, const double *y, ptrdiff_t n)
{
    HC_RETURN_SUM(x[i] * y[i])
}

HC_VECTOR void hc_vmul(const double *x, const double *y, double *out, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] * y[i];
}

HC_VECTOR void hc_vaxpy(double a, const double *x, double *out, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++) out[i] += a * x[i];
}

/* Row k of out, which starts at out + k * stride, gains a x[k] y. */
HC_VECTOR void hc_vouter(double a, const double *x, ptrdiff_t m, const double *restrict y,
                         ptrdiff_t n, double *restrict out, ptrdiff_t stride)
{
    for (ptrdiff_t k = 0; k < m; k++) {
        double factor = a * x[k];
        if (factor != 0.0)
            for (ptrdiff_t i = 0; i < n; i++) out[k * stride + i] += factor * y[i];
    }
}

#endif
