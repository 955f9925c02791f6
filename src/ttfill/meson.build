# The build tree needs its __init__.py files, or Cython prefers the .pxd files of an installed ttfill.
fs = import('fs')
copies = [fs.copyfile('__init__.py')]
subdir('kernels')
