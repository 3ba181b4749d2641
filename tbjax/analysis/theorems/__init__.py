"""Numerical evidence for theorems of positivity, invariance and global stability."""
