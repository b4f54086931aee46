# Called from Cython only; see team.pxd.
