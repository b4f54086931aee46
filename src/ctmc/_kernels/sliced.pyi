# Called from Cython only; see sliced.pxd.
