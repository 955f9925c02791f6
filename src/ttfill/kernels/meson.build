# The sources are in the folders of kernels/, and are all installed as `ttfill.kernels.<name>`.
# Cython finds such a module by its folder, so they are copied to this one of the build tree.

kernels = {
  'runtime': 'compiled runtime solver',
  'paper': 'banded descent design grid_inverse lbfgs lr_step rootfind sampled tridiagonal wstep'
  + ' wstep_factor_once',
  'cokrige': 'basis columns equations gradients kriging resolving rows',
}

headers = [kernel_dir / 'runtime/lanes.h', kernel_dir / 'runtime/lanes.pxd']
headers += kernel_dir / 'paper/matmul.pxd'
foreach folder, names : kernels
  foreach name : names.split()
    header = kernel_dir / folder / name + '.pxd'
    headers += fs.exists(header) ? header : []
  endforeach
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
# Cython takes longer to start than to translate a kernel, so it runs once for each folder.
foreach folder, names : kernels
  inputs = []
  outputs = []
  foreach name : names.split()
    inputs += fs.copyfile(kernel_dir / folder / name + '.pyx')
    outputs += name + '.c'
  endforeach
  translated = custom_target(
    input: inputs,
    output: outputs,
    depends: copies,
    command: [cython, '--force', '--shared', 'ttfill.kernels._cyutility', '@INPUT@'],
  )
  foreach index : range(outputs.length())
    sources += {names.split()[index]: translated[index]}
  endforeach
endforeach

foreach name, source : sources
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
