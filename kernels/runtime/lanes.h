/* The vector type and the run-time dispatch that Cython cannot spell. See lanes.pxd. */
#ifndef TTFILL_LANES_H
#define TTFILL_LANES_H

#if !defined(__GNUC__)
#define TTFILL_LANES 1
#define ttfill_prefetch(address)
typedef double ttfill_lanes;
typedef float ttfill_singles;
#else
#define ttfill_prefetch __builtin_prefetch
#if defined(__x86_64__)
#define TTFILL_LANES 4
#else
#define TTFILL_LANES 2
#endif
typedef double ttfill_lanes __attribute__((vector_size(8 * TTFILL_LANES), aligned(8), may_alias));
typedef float ttfill_singles __attribute__((vector_size(8 * TTFILL_LANES), aligned(4), may_alias));
#endif

#if TTFILL_LANES == 4
#define ttfill_gather(rows, at) ((ttfill_lanes){rows[0][at], rows[1][at], rows[2][at], rows[3][at]})
#elif TTFILL_LANES == 2
#define ttfill_gather(rows, at) ((ttfill_lanes){rows[0][at], rows[1][at]})
#else
#define ttfill_gather(rows, at) rows[0][at]
#endif
#define ttfill_splat(x) ((x) - (ttfill_lanes){0})
#define ttfill_zero_singles() ((ttfill_singles){0})

/* One clone for AVX2 with FMA and one for any x86-64; the loader picks. Callees are flattened
   into each clone, because the two pass vectors in different registers. Define such a function
   above its first use, or clang 14 compiles it without its arguments. */
#if defined(TTFILL_CLONE) && defined(__clang__)
/* Clang refuses `flatten` beside `target_clones`, so the callees ask to be inlined instead. */
#undef CYTHON_INLINE
#define CYTHON_INLINE __inline__ __attribute__((always_inline, unused))
#define ttfill_vectorised __attribute__((target_clones(TTFILL_CLONE, "default"))) void
#elif defined(TTFILL_CLONE)
#define ttfill_vectorised __attribute__((target_clones(TTFILL_CLONE, "default"), flatten)) void
#else
#define ttfill_vectorised void
#endif

#endif
