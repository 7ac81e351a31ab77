"""What `send_output_raw` returns: bytes that the program fills, and then sends."""

from __future__ import annotations

from collections.abc import Callable


class SampleBuffer(bytearray):
    """The bytes of one message, for numpy, `memoryview` or `struct` to write into."""

    _expired = False

    def __buffer__(self, flags: int) -> memoryview:
        """Python calls this from 3.12 on. Before that, a buffer that has been sent is only empty."""
        if self._expired:
            raise BufferError("This buffer has been sent or given up, so it can no longer be used.")
        view: memoryview = super().__buffer__(flags)  # type: ignore[misc, unused-ignore]
        return view

    def _has_views(self) -> bool:
        """A bytearray refuses to change its size while anything has a view of it."""
        try:
            if self:
                self.append(self.pop())
            else:
                self.append(0)
                self.pop()
        except BufferError:
            return True
        return False


class SampleHandler:
    """One message that is being written. Leaving a `with` block sends it, unless the block raised."""

    def __init__(self, length: int, send: Callable[[bytearray], None]) -> None:
        self._buffer = SampleBuffer(length)
        self._length = length
        self._send = send

    def as_buffer(self) -> SampleBuffer:
        """The message's bytes, which begin as zeros. It is the same object each time."""
        if self._buffer._expired:
            raise RuntimeError("This sample has already been sent.")
        return self._buffer

    def as_memoryview(self) -> memoryview:
        """A new view of the bytes. Release it before `send`."""
        return memoryview(self.as_buffer())

    def send(self) -> None:
        """Sends the bytes. It refuses while a view is open, since later writes to that would be lost."""
        buffer = self.as_buffer()
        if buffer._has_views():
            raise RuntimeError(
                "Cannot send while a view of the buffer is still open. "
                "Release each memoryview, and delete each numpy array that was made from it."
            )
        if len(buffer) != self._length:
            raise RuntimeError(f"The buffer was made for {self._length} bytes, but now has {len(buffer)}.")
        self._send(buffer)
        buffer._expired = True
        if not buffer._has_views():
            buffer.clear()

    def __enter__(self) -> SampleBuffer:
        return self.as_buffer()

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if error is None:
            self.send()

    def __del__(self) -> None:
        if hasattr(self, "_buffer"):
            self._buffer._expired = True
