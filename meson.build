project('fsgd', 'c', 'cython', version: '0.1.0', meson_version: '>=1.3')
py = import('python').find_installation(pure: false)
install_subdir('src/fsgd', install_dir: py.get_install_dir())
