# Called from Cython only; see lumping.pxd.
