# The library for C and Fortran programs. See bridge.h for why there are two.
folder = py.get_install_dir() / 'ttfill' / 'c'
loader = dependency('dl')
threads = dependency('threads')

bridge = shared_module(
  'ttfill_bridge',
  ['bridge.c', 'interpreter.c'],
  dependencies: [py.dependency(), loader, threads],
  gnu_symbol_visibility: 'hidden',
  install: true,
  install_dir: folder,
)

shared_library(
  'ttfill',
  ['ttfill.c', 'find_python.c'],
  c_args: [
    '-DPYTHON_VERSION="@0@"'.format(py.language_version()),
    '-DBRIDGE="@0@"'.format(fs.name(bridge.full_path())),
  ],
  dependencies: [loader, threads, cc.find_library('m', required: false)],
  gnu_symbol_visibility: 'hidden',
  install: true,
  install_dir: folder,
)

py.install_sources('ttfill.h', 'ttfill.f90', subdir: 'ttfill/c')
