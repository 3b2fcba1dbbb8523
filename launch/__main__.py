"""The `launch` command."""

import gc
import os
import time

from launch.process_settings import ONE_BLAS_THREAD, RARE_COLLECTIONS


def main() -> None:
    began = time.monotonic()
    os.environ.update(ONE_BLAS_THREAD)
    gc.set_threshold(RARE_COLLECTIONS)
    from launch.ui.cli import app
    from launch.ui.cli.exits import reporting_full_disk

    with reporting_full_disk():
        app(prog_name="launch", obj=began)


if __name__ == "__main__":
    main()
