"""Finds the packages and models that the data sets are made from, or says how to get them."""

import importlib.util
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from cakes_bench.common.errors import InputError


class MissingPackageError(InputError):
    def __init__(self, module: str, pip_arguments: str) -> None:
        super().__init__(f"the Python package {module} is missing; run: pip install {pip_arguments}")
        self.pip_arguments = pip_arguments


def pip_install(arguments: str) -> bool:
    done = subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *shlex.split(arguments)], check=False)
    importlib.invalidate_caches()
    return done.returncode == 0


def debian_files(package: str, folder: str, pattern: str) -> list[Path]:
    found = sorted(Path(folder).glob(pattern))
    if not found:
        raise InputError(f"{folder}/{pattern} is missing; run: apt-get install {package}")
    return found


def debian_file(package: str, path: str) -> Path:
    return debian_files(package, str(Path(path).parent), Path(path).name)[0]


def debian_program(package: str, name: str) -> str:
    found = shutil.which(name)
    if found is None:
        raise InputError(f"the program {name} is missing; run: apt-get install {package}")
    return found


def python_package(module: str, pip_arguments: str) -> Path:
    """Give the package's folder, without importing it."""
    spec = importlib.util.find_spec(module)
    if spec is None or spec.origin is None:
        raise MissingPackageError(module, pip_arguments)
    return Path(spec.origin).parent


def hub_file(model: str, revision: str, name: str) -> str:
    """Give the path of a model's file in Hugging Face's cache, downloading it the first time."""
    python_package("huggingface_hub", "huggingface-hub")
    from huggingface_hub import hf_hub_download

    try:
        return str(hf_hub_download(model, name, revision=revision))
    except OSError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"cannot get {name} of {model} from Hugging Face: {cause}") from error
