/* A vector has one bit for each lane, and each lane is one run of the design. */

#if defined(__AVX512F__)
#define LANES 512
#else
#define LANES 256
#endif

typedef long long V __attribute__((vector_size(LANES / 8)));

#define NONE ((V){0})
