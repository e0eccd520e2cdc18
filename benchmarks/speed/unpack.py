"""The anchor for compressed files: unpack each block once on two cores, and do nothing with it.

It is run as a program, with the files as its arguments.
"""

import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

_WORKERS = 2


def unpack_with_gdal(paths: list[str]) -> None:
    import rasterio

    def unpack_share(worker: int) -> None:
        for path in paths:
            with rasterio.open(path) as dataset:
                for _, window in list(dataset.block_windows(1))[worker::_WORKERS]:
                    dataset.read(window=window)

    with ThreadPoolExecutor(_WORKERS) as pool:
        list(pool.map(unpack_share, range(_WORKERS)))


def unpack_share_with_h5py(path: str, worker: int) -> None:
    import h5py

    with h5py.File(path) as file:
        array = file["SITE/Reflectance/Reflectance_Data"]
        height = array.chunks[0]
        for row in range(worker * height, len(array), _WORKERS * height):
            array[row : row + height]


if __name__ == "__main__":
    if sys.argv[1].endswith(".h5"):
        with ProcessPoolExecutor(_WORKERS) as processes:  # h5py lets one thread in at a time
            list(processes.map(unpack_share_with_h5py, sys.argv[1:] * _WORKERS, range(_WORKERS)))
    else:
        unpack_with_gdal(sys.argv[1:])
