"""Compiled loops: arrays in, arrays out.

The last axis of every array counts draws, and one SIMD lane computes one draw.
"""
