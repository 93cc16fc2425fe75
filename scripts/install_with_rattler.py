"""Usage: install_with_rattler.py PREFIX ENVIRONMENT.yml"""

import asyncio
import os
import sys
from pathlib import Path

import yaml
from rattler import VirtualPackage, install, solve


async def create(prefix: str, specification: Path) -> None:
    wanted = yaml.safe_load(specification.read_text())
    channels = [name for name in wanted["channels"] if name != "nodefaults"]
    records = await solve(
        channels, wanted["dependencies"], virtual_packages=VirtualPackage.detect()
    )
    await install(records, target_prefix=prefix, show_progress=sys.stderr.isatty())


if __name__ == "__main__":
    asyncio.run(create(sys.argv[1], Path(sys.argv[2])))
    os._exit(0)  # rattler's threads can crash an interpreter that is shutting down
