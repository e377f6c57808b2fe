"""Numerical routines shared by every model: arrays in, arrays out."""
