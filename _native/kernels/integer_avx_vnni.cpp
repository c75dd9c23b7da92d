// AVX-VNNI: 16 registers hold a tile of 4 rows by 3 vectors.
#define RANDLA_VECTOR_BYTES 32
#define RANDLA_VNNI_ENCODING "%{vex%} "
#define RANDLA_VNNI_REGISTERS "x"  // the first 16, also where the build's flags allow 32
#include "kernels/vnni.hpp"

randla::IntegerTiles randla::avx_vnni_integer_tiles() { return integer_tiles_of<Vnni<4, 3>>(); }
