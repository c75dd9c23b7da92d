// AVX-512 VNNI: two vectors are as wide as a typical basis can fill.
#define RANDLA_VECTOR_BYTES 64
#define RANDLA_VNNI_ENCODING ""
#define RANDLA_VNNI_REGISTERS "v"
#include "kernels/vnni.hpp"

randla::IntegerTiles randla::avx512_vnni_integer_tiles() { return integer_tiles_of<Vnni<8, 2>>(); }
