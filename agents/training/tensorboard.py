"""Writing scalars for TensorBoard without PyTorch."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Self


class Log:
    """A writer for one TensorBoard run, as a context manager."""

    def __init__(self, folder: Path) -> None:
        from tensorboard.summary.writer.event_file_writer import EventFileWriter

        self._writer = EventFileWriter(str(folder), flush_secs=10)

    def write(self, scalars: Mapping[str, float], step: int) -> None:
        from tensorboard.compat.proto.event_pb2 import Event

        values = [{"tag": tag, "simple_value": value} for tag, value in scalars.items()]
        self._writer.add_event(Event(wall_time=time.time(), step=step, summary={"value": values}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()
