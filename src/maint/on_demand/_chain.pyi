# Called from Cython only; see _chain.pxd.
