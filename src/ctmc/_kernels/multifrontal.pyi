# Called from Cython only; see multifrontal.pxd.
