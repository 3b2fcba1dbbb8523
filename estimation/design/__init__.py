"""Steady gains, and the steady error that they give on a link with memory.

After Brighenti, Maddalena and Tassarolo (2008), part 1. Ages count from 0, the newest step.
"""
