"""A saved model, loaded with one of its parts replaced."""

import json
import zipfile

import koopdde as kd
from storage.test_damage import HUGE, npy, paths_in

WRONG_VALUES = [None, -1, 0, 5, HUGE, "nan", [{}], [], True, 1e308]


class Editor:
    def __init__(self, source, folder):
        self.file = folder / "model.npz"
        with zipfile.ZipFile(source) as archive:
            self.members = {name: archive.read(name) for name in archive.namelist()}
        surrogate = json.loads(self.members["model.json"])["surrogate"]
        #: Those to each entry of the model in the JSON.
        self.paths = list(paths_in(surrogate, ("surrogate",)))

    def load(self, path, value):
        """`path` leads to an entry of the JSON, or names an array."""
        if isinstance(path, str):
            changes = {f"{path}.npy": npy(value)}
        else:
            node = contents = json.loads(self.members["model.json"])
            for step in path[:-1]:
                node = node[step]
            node[path[-1]] = value
            changes = {"model.json": json.dumps(contents)}
        with zipfile.ZipFile(self.file, "w") as archive:
            for name, data in (self.members | changes).items():
                archive.writestr(name, data)
        return kd.load(self.file)
