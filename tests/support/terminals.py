"""A command in the foreground of a real terminal."""

import fcntl
import os
import pty
import subprocess
import termios

from testbed.processes import clean_environment
from tests.support.scene import until


class Terminal:
    def __init__(self, command, env):
        self._screen, self._device = pty.openpty()
        self._raw = b""
        self._seen = 0
        self._process = subprocess.Popen(
            list(map(str, command)),
            env={**clean_environment(), "TERM": "dumb", **env},
            stdin=self._device,
            stdout=self._device,
            stderr=self._device,
            start_new_session=True,
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
        )
        os.set_blocking(self._screen, False)

    @property
    def text(self):
        try:
            while data := os.read(self._screen, 65536):
                self._raw += data
        except BlockingIOError:
            pass
        return self._raw.decode(errors="replace").replace("\r\n", "\n")

    async def shows(self, wanted):
        """Wait for text to appear after the last that was waited for. Returns all in between."""
        try:
            await until(lambda: wanted in self.text[self._seen :])
        except AssertionError:
            raise AssertionError(f"{wanted!r} never appeared in:\n{self.text}") from None
        start, self._seen = self._seen, self.text.index(wanted, self._seen) + len(wanted)
        return self.text[start : self._seen]

    def type(self, keys):
        os.write(self._screen, keys.encode())

    async def exit_status(self):
        await until(lambda: self.text is not None and self._process.poll() is not None)
        assert "Traceback" not in self.text
        return self._process.returncode

    def close(self):
        self._process.kill()
        self._process.wait()
        os.close(self._screen)
        os.close(self._device)
