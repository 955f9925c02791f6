project(
  'ttfill', 'c', 'cython',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=gnu11,c11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

openmp = dependency('openmp', language: 'c', required: get_option('openmp'))

# Functions that take vectors are all inlined, so their ABI is moot. Cython repeats a function's
# attributes on the pointers to it, where they mean nothing.
kernel_c_args = cc.get_supported_arguments('-Wno-psabi', '-Wno-attributes', '-fno-math-errno')
foreach target : ['arch=x86-64-v3', 'fma']
  probe = '''
    __attribute__((target_clones("@0@", "default"), flatten)) static int f(void) { return 0; }
    int main(void) { return f(); }
  '''.format(target)
  if get_option('dispatch') and cc.links(probe, args: '-Werror', name: 'dispatch to ' + target)
    kernel_c_args += '-DTTFILL_CLONE="@0@"'.format(target)
    break
  endif
endforeach

kernel_dir = meson.project_source_root() / 'kernels'
kernel_includes = include_directories('kernels')
subdir('src/ttfill')

install_subdir(
  'src/ttfill',
  install_dir: py.get_install_dir(),
  exclude_files: ['meson.build', 'kernels/meson.build'],
  exclude_directories: run_command(
    py, '-c',
    'import pathlib; r = pathlib.Path("src/ttfill"); print(*(d.relative_to(r) for d in r.rglob("__pycache__")))',
    check: true,
  ).stdout().split(),
  install_tag: 'python-runtime',
)
