"""What our libraries must find in the environment as they load."""

MAX_SIDE = 8192  # pixels, of a size that a setting may ask for
MAX_PIXELS = MAX_SIDE**2

LIBRARY_SETTINGS = {
    # The workers are our parallelism, and forking wants no threads about.
    "OPENBLAS_NUM_THREADS": "1",
    "OPENCV_FOR_THREADS_NUM": "1",
    "OPENCV_LOG_LEVEL": "SILENT",
    "OPENCV_IO_MAX_IMAGE_PIXELS": str(MAX_PIXELS),  # refused from the header, before decoding
}
