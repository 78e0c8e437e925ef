project('embedded', 'c', 'cython')

py = import('python').find_installation(pure: false)
hivcore = run_command(py, '-c', 'import hivcore; print(hivcore.__file__)', check: true)
numpy = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true)
fs = import('fs')

py.extension_module(
  'embedded', 'embedded.pyx',
  # The folder that holds the hivcore package, for its .pxd files.
  cython_args: '-I' + fs.parent(fs.parent(hivcore.stdout().strip())),
  # NumPy's headers are needed only by truncated_multinomial.
  c_args: ['-I' + numpy.stdout().strip(), '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION'],
  install: true,
)
