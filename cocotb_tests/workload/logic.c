/* One cycle of a design, for all lanes. codegen.py writes logic.h. */

#include "vector.h"

#if defined(__AVX512F__)
#define TERNARY(a, b, c, table, plain) __builtin_ia32_pternlogq512_mask(a, b, c, table, -1)
#else
#define TERNARY(a, b, c, table, plain) (plain)
#endif

#define ARGS V *v, void (*access)(void *, int), void *engine
#define PART static __attribute__((noinline))

#include "logic.h"
