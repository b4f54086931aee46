# Called from Cython only; see dense.pxd.
