# The sources are in kernels/. Cython finds `ttfill.kernels.x` by its folder, so they are copied to
# this folder of the build tree and compiled there.

kernels = [
  'banded',
  'compiled',
  'covariance',
  'descent',
  'design',
  'factored',
  'factors',
  'inverse',
  'matmul',
  'mirror',
  'normal',
  'refactored',
  'rootfind',
  'rowwise',
  'runtime',
  'sampled',
  'separable',
  'tridiagonal',
  'twoloop',
  'wstep',
]

headers = [kernel_dir / 'lanes.h', kernel_dir / 'lanes.pxd']
foreach name : kernels
  headers += kernel_dir / name + '.pxd'
endforeach
py.install_sources(headers, subdir: 'ttfill/kernels')

copies += fs.copyfile('__init__.py')
foreach header : headers
  copies += fs.copyfile(header)
endforeach

checked = get_option('boundscheck') ? 'True' : 'False'
cython = [
  find_program('cython'), '-3', '-I', meson.project_build_root() / 'src',
  '-X', 'boundscheck=@0@,initializedcheck=@0@'.format(checked),
  '-X', 'wraparound=False,cdivision=True,auto_pickle=False',
]

foreach name : kernels
  source = custom_target(
    input: kernel_dir / name + '.pyx',
    output: name + '.c',
    depends: copies,
    command: [cython, '--module-name', 'ttfill.kernels.' + name, '@INPUT@', '-o', '@OUTPUT@'],
  )
  py.extension_module(
    name,
    source,
    c_args: kernel_c_args,
    dependencies: openmp,
    include_directories: kernel_includes,
    install: true,
    subdir: 'ttfill/kernels',
  )
endforeach
