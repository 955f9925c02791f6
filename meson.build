project(
  'ttfill', 'c', 'cython',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=gnu11,c11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

openmp = dependency('openmp', language: 'c', required: get_option('openmp'))

# Functions that take vectors are all inlined, so their ABI is moot.
kernel_c_args = cc.get_supported_arguments('-Wno-psabi', '-fno-math-errno', '-fno-trapping-math')
kernel_includes = include_directories('kernels/runtime')

if get_option('dispatch') and host_machine.cpu_family() == 'x86_64'
  # Clang before 19 compiles a clone for x86-64-v3, but its loader never picks it.
  old_clang = cc.get_id() == 'clang' and cc.version().version_compare('<19')
  probe = '''
    #include "lanes.h"
    static ttfill_vectorised kernel(void) {}
    int main(void) { kernel(); }
  '''
  clone = []
  foreach target : old_clang ? ['fma'] : ['arch=x86-64-v3', 'fma']
    flag = '-DTTFILL_CLONE="@0@"'.format(target)
    if cc.links(probe, args: ['-Werror', flag], include_directories: kernel_includes, name: target)
      clone = [flag]
      break
    endif
  endforeach
  if clone.length() == 0
    warning('This compiler cannot choose AVX2 at run time, so the kernels will be slower.')
  endif
  kernel_c_args += clone
endif

kernel_dir = meson.project_source_root() / 'kernels'
subdir('src/ttfill')
if host_machine.system() != 'windows'
  subdir('kernels/c')
endif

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
