project(
  'hivcore', 'c', 'cython',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('src/hivcore/_ext')

install_subdir(
  'src/hivcore',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: kernel_sources,
  exclude_directories: run_command(
    py, '-c',
    'import pathlib; [print(p.relative_to("src/hivcore").as_posix()) for p in pathlib.Path("src/hivcore").rglob("__pycache__")]',
    check: true,
  ).stdout().split(),
)
