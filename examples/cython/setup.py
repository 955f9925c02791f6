"""Build with: python setup.py build_ext --inplace"""

from Cython.Build import cythonize
from setuptools import Extension, setup

import ttfill.kernels

extension = Extension("inner_loop", ["inner_loop.pyx"], include_dirs=[ttfill.kernels.get_include()])
setup(ext_modules=cythonize([extension], language_level=3))
