"""The `launch` command."""

import os
import time

from launch.threads import ONE_BLAS_THREAD


def main() -> None:
    began = time.monotonic()
    os.environ.update(ONE_BLAS_THREAD)
    from launch.cli import app

    app(prog_name="launch", obj=began)


if __name__ == "__main__":
    main()
