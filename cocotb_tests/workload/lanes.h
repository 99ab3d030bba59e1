/* Work on vectors of lanes. Lane 0 is always the golden run. */

#include "vector.h"

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#define ALL (~NONE)
#define QUADS (LANES / 64)
/* A vector holds one number of 32 bits for so many lanes: a group. */
#define GROUP (LANES / 32)

typedef int32_t Numbers __attribute__((vector_size(LANES / 8)));
#if GROUP == 16
typedef uint16_t GroupBits;
#else
typedef uint8_t GroupBits;
#endif

#define EACH_LANE(lane, set)                                                                \
  for (int quad_ = 0, lane; quad_ < QUADS; quad_++)                                         \
    for (u64 rest_ = (set)[quad_]; rest_ && (lane = 64 * quad_ + __builtin_ctzll(rest_), 1); \
         rest_ &= rest_ - 1)

#define EACH_BIT(bit, word) \
  for (u32 bits_ = (word), bit; bits_ && (bit = __builtin_ctz(bits_), 1); bits_ &= bits_ - 1)

static inline int has(const V *set, int lane) {
  return ((const u64 *)set)[lane >> 6] >> (lane & 63) & 1;
}

static inline void toggle(V *set, int lane) { ((u64 *)set)[lane >> 6] ^= 1ull << (lane & 63); }

static inline V everywhere(u32 bit) { return (V)((Numbers){0} - (int32_t)bit); }

/* The golden run's value, in every lane. */
static inline V golden(const V *value) {
  return (V)(((Numbers){0} + *(const int32_t *)value) << 31 >> 31);
}

static inline int any(V set) {
#if defined(__AVX512F__)
  u8 quads = _mm512_test_epi64_mask(set, set);
  /* GCC 12 may spill a mask as one byte and load it as four, unless it is in a general register. */
  __asm__("" : "+r"(quads));
  return quads != 0;
#elif defined(__AVX2__)
  return !_mm256_testz_si256(set, set);
#else
  return (set[0] | set[1] | set[2] | set[3]) != 0;
#endif
}

static inline int count_lanes(V set) {
  int count = 0;
  for (int quad = 0; quad < QUADS; quad++) count += __builtin_popcountll(set[quad]);
  return count;
}

/* The number that some vectors spell in the golden run, from its lowest bit up. */
static inline u32 golden_number(const V *bits, int count) {
  u32 number = 0;
  for (int bit = 0; bit < count; bit++) number |= (u32)has(bits + bit, 0) << bit;
  return number;
}

/* The lanes in which they spell another. */
static inline V strays(const V *bits, int count) {
  V lanes = NONE;
  for (int bit = 0; bit < count; bit++) lanes |= bits[bit] ^ golden(bits + bit);
  return lanes;
}

/* `numbers`, with the bits of `mask` set in each lane of a group that is in `set`. */
static inline Numbers with_bits(Numbers numbers, const V *set, int group, u32 mask) {
  GroupBits lanes = ((const GroupBits *)set)[group];
#if defined(__AVX512F__)
  return (Numbers)_mm512_mask_or_epi32((V)numbers, lanes, (V)numbers, _mm512_set1_epi32(mask));
#else
  const Numbers places = {1, 2, 4, 8, 16, 32, 64, 128};
  return numbers | ((places & lanes) == places) & (int32_t)mask;
#endif
}

/* The number that some vectors spell in each lane of a group. */
static inline Numbers numbers_of(const V *bits, int count, int group) {
  Numbers numbers = {0};
  for (int bit = 0; bit < count; bit++) numbers = with_bits(numbers, bits + bit, group, 1u << bit);
  return numbers;
}

/* The lanes of a group whose numbers have this bit. */
static inline GroupBits lanes_with(Numbers numbers, int bit) {
#if defined(__AVX512F__)
  return _mm512_test_epi32_mask((V)numbers, _mm512_set1_epi32(1u << bit));
#elif defined(__AVX2__)
  return _mm256_movemask_ps((__m256)(numbers << (31 - bit)));
#else
  GroupBits lanes = 0;
  for (int lane = 0; lane < GROUP; lane++) lanes |= (numbers[lane] >> bit & 1) << lane;
  return lanes;
#endif
}
