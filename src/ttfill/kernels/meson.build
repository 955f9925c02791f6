# The sources are in kernels/. Cython finds `ttfill.kernels.x` by its folder, so they are copied to
# this folder of the build tree and compiled there.

kernels = [
  'banded',
  'block_inverses',
  'compiled',
  'covariance_blocks',
  'covariance_product',
  'dense_blocks',
  'descent',
  'design',
  'exact_form',
  'full_product',
  'grid_inverse',
  'grid_reading',
  'grouped_form',
  'kriging',
  'lbfgs_memory',
  'left_out',
  'lr_step',
  'matmul',
  'median_polish',
  'merging',
  'normal_product',
  'preconditioner',
  'ray_matrix',
  'ray_paths',
  'rootfind',
  'row_systems',
  'runtime',
  'sampled',
  'screen',
  'solver',
  'teams',
  'tridiagonal',
  'wstep',
  'wstep_factor_once',
  'wstep_refactor',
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

# Cython's memoryview code takes longer to compile than a kernel does, so all share one copy.
sources = {
  '_cyutility': custom_target(
    output: '_cyutility.c',
    command: [cython, '--generate-shared', '@OUTPUT@'],
  ),
}
foreach name : kernels
  sources += {
    name: custom_target(
      input: kernel_dir / name + '.pyx',
      output: name + '.c',
      depends: copies,
      command: [
        cython, '--shared', 'ttfill.kernels._cyutility', '--module-name', 'ttfill.kernels.' + name,
        '@INPUT@', '-o', '@OUTPUT@',
      ],
    ),
  }
endforeach

# GCC would jam the loop over terms into that over a tile, and then leave both scalar. And it would
# clear a tile in memory, with a string instruction, where a few registers will do.
own_c_args = {
  'covariance_blocks': cc.get_supported_arguments(
    '-fno-loop-unroll-and-jam', '-fno-tree-loop-distribute-patterns',
  ),
}

foreach name, source : sources
  py.extension_module(
    name,
    source,
    c_args: kernel_c_args + own_c_args.get(name, []),
    dependencies: openmp,
    include_directories: kernel_includes,
    install: true,
    subdir: 'ttfill/kernels',
  )
endforeach
