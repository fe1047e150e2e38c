"""Sensitivity, word-length, noise and method studies. Internal, behind `iirforge.study`."""
