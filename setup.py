"""What pyproject.toml cannot say: the kernels are built with the wheel, which is tagged for them.

They do not use Python's C interface, so one wheel serves every version of Python.
"""

import platform
import sys
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).resolve().parent
sys.path.insert(0, str(ROOT))

from aniso_cli.engine.runtime import build  # noqa: E402 (from the path above)

# Only where it has wheels, or asking for it would fail the install.
ZIG = (
    "ziglang>=0.13; sys_platform in 'linux darwin win32'"
    " and platform_machine in 'x86_64 AMD64 aarch64 arm64 ARM64'"
)


class WithKernels(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class BuildKernels(build_ext):
    def run(self) -> None:
        root = ROOT if self.inplace or self.editable_mode else Path(self.build_lib)
        folder = root / build.BUILT.relative_to(ROOT)
        try:
            build.build(folder)
        except build.BuildError as error:
            self.warn(f"aniso will run slowly, without its kernels: {error}")
        if root != ROOT:
            (folder / "formulas.c").unlink(missing_ok=True)  # it names this machine's paths


class ForEveryPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        system = super().get_tag()[2]
        if sys.platform == "darwin":  # Python may be for two processors, but the kernels are not
            system = f"macosx_{build.OLDEST_MACOS.replace('.', '_')}_{platform.machine()}"
        return "py3", "none", system


setup(
    distclass=WithKernels,
    cmdclass={"build_ext": BuildKernels, "bdist_wheel": ForEveryPython},
    setup_requires=[] if build.find_compiler() else [ZIG],
)
