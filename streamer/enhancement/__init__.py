"""Enhancing a stream in two halves: an ordered, cheap *plan*, and a pure, heavy *render*."""
