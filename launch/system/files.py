"""The files that a scenario names, which travel with it and go into its record."""

from types import ModuleType


class ScenarioFiles:
    """Serves a scenario's files from memory.

    Args:
        contents: The bytes of each file, by entry.
        disk_paths: The path that each entry had on disk, where that is known.
    """

    strict = False  # Stored files were accepted once, so they open even if they fail a newer check.

    def __init__(
        self, contents: dict[str, bytes], disk_paths: dict[str, str] | None = None
    ) -> None:
        self.contents = contents
        self.disk_paths = disk_paths or {}
        self.notes: list[str] = []  # about what was read from them
        self.modules: dict[str, ModuleType] = {}  # those of them that are Python, once run

    def find(self, key: str, name: str) -> str:
        """The entry for the file that the scenario calls `name` under the dotted `key`."""
        return self.entry(key, name) if self.entry(key, name) in self.contents else name

    def read(self, key: str, name: str) -> bytes:
        return self.contents[self.find(key, name)]

    def place(self, key: str) -> str:
        """Where the user set the dotted `key`, for messages."""
        return key

    @staticmethod
    def entry(key: str, name: str) -> str:
        """A flag's file is kept apart, since the scenario's folder may hold another of its name."""
        return f"{key}: {name}"
