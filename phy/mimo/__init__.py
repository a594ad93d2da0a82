"""Precoders, combiners, power allocation, MMSE and ZF equalisers, and SIC."""
