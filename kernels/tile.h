// Particles come in tiles. With antithetic noise, the second half of a tile takes the negated
// normals of the first.
constexpr int MIRROR_BITS = 7;
constexpr int MIRROR = 1 << MIRROR_BITS;
constexpr int TILE = 2 * MIRROR;
