"""Builds the ROS messages for pip. colcon reads package.xml and never runs this file."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from xml.etree import ElementTree as ET

from setuptools import Distribution, Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

NAME = "coalition_mpc"
HERE = Path(__file__).resolve().parent
SITE_PACKAGES = Path(f"lib/python{sysconfig.get_python_version()}/site-packages")
WITHOUT_WHEELS = ("controller_manager_msgs", "tf2_msgs")  # of which interfaces/ has what we use


def cmake_install(source: Path, work: Path) -> Path:
    """Build the ament package in `source` under `work`, and return its install prefix."""
    import ament_package  # only a build needs it, not a look at the metadata

    # pip isolates the build, so the ROS wheels are not under sys.prefix.
    ros = str(Path(ament_package.__file__).parents[4])
    environment = dict(os.environ, AMENT_PREFIX_PATH=ros, CMAKE_PREFIX_PATH=ros)
    shutil.rmtree(work, ignore_errors=True)  # an old cache names a deleted build environment
    build, prefix = work / "build", work / "prefix"
    options = [
        "-GNinja",
        "-DBUILD_TESTING=OFF",
        "-DCMAKE_BUILD_TYPE=Release",
        f"-DCMAKE_INSTALL_PREFIX={prefix}",
        "-DCMAKE_INSTALL_MESSAGE=NEVER",
        f"-DPYTHON_INSTALL_DIR={SITE_PACKAGES}",
        f"-DPython3_EXECUTABLE={sys.executable}",
    ]
    subprocess.check_call(["cmake", "-S", source, "-B", build, *options], env=environment)
    subprocess.check_call(["cmake", "--build", build, "--target", "install"], env=environment)
    return prefix


class BuildInterfaces(build_ext):
    """Runs CMake in place of a compiler."""

    def run(self) -> None:
        """Put the generated modules into the package, and the rest under the install prefix."""
        work = Path(self.build_temp).resolve()
        prefix = cmake_install(HERE, work / NAME)
        built = prefix / SITE_PACKAGES / NAME
        package = (HERE if self.inplace else Path(self.build_lib)) / NAME
        for folder in ("msg", "srv"):
            shutil.rmtree(package / folder, ignore_errors=True)
        for file in (*built.glob("*.so"), *built.glob("msg/*.py"), *built.glob("srv/*.py")):
            target = package / file.relative_to(built)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)  # writing into a loaded library crashes its process
            shutil.copy2(file, target)
        self.ship(prefix, "lib/*.so", f"lib/{NAME}/*", "share/**/*")

        for name in WITHOUT_WHEELS:
            prefix = cmake_install(HERE / "interfaces" / name, work / name)
            self.ship(prefix, "lib/*.so", f"{SITE_PACKAGES}/{name}/**/*", "share/**/*")

    def ship(self, prefix: Path, *patterns: str) -> None:
        """Have the matching files installed at the same place under pip's prefix."""
        for pattern in patterns:
            for file in prefix.glob(pattern):
                if file.is_file() and file.suffix != ".pyc":
                    folder = str(file.parent.relative_to(prefix))
                    self.distribution.data_files.append((folder, [os.path.relpath(file, HERE)]))


class WithData(Distribution):
    """A distribution whose data files are known only after the build."""

    def has_data(self) -> bool:
        """Without this, an editable install skips them."""
        return True


setup(
    version=ET.parse(HERE / "package.xml").findtext("version"),
    packages=find_packages(include=[NAME, f"{NAME}.*"], exclude=[f"{NAME}.msg", f"{NAME}.srv"]),
    package_data={NAME: ["**/*.html", "**/*.js", "**/*.css", "py.typed"]},
    data_files=[],
    distclass=WithData,
    ext_modules=[Extension(f"{NAME}._interfaces", [])],  # makes setuptools run build_ext
    cmdclass={"build_ext": BuildInterfaces},
)
