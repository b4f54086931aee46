# Called from Cython only; see _cut.pxd.
