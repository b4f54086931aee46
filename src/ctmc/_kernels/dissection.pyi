# Called from Cython only; see dissection.pxd.
