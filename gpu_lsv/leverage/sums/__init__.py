"""Kernel sums over the particles: dense, by KeOps, or on a grid."""
