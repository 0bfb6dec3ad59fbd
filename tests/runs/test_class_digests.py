import sys

import pytest

from vbpinf.folders.class_digests import class_digests

FILES = {
    "edited_flow.py": """import torch
import edited_helpers
from edited_helpers import Parent
WIDTHS = {"hidden": [8]}
def unused(): return 1
class Mine(Parent):
    depth = 2
    @torch.no_grad()
    def one(self, by=3): return [edited_helpers.scaled(x) * by for x in WIDTHS["hidden"]]
    @staticmethod
    def other(x): return torch.tanh(x)
""",
    "edited_helpers.py": "def scaled(x): return 5 * x\nclass Parent:\n    def up(self): return 6\n",
}


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("class Mine", "\n# A remark.\nclass Mine", False),
        ("return 1", "return 11", False),
        *((old, old + "1", True) for old in ("[8", "depth = 2", "by=3", "return 5", "return 6")),
        ("tanh", "sigmoid", True),
        ("* by", "** by", True),
    ],
)
def test_a_digest_follows_what_the_class_uses(old, new, counts, tmp_path):
    digests = []
    for change in ((old, old), (old, new)):
        for name, text in FILES.items():
            (tmp_path / name).write_text(text.replace(*change))
        digests.append(class_digests({"flow": {"_target_": "edited_flow.Mine"}}, tmp_path))
        del sys.modules["edited_flow"], sys.modules["edited_helpers"]
    assert (digests[0] != digests[1]) == counts


def test_a_library_of_another_environment_is_not_the_users_code(tmp_path, monkeypatch):
    (library := tmp_path / "other" / "site-packages").mkdir(parents=True)
    monkeypatch.syspath_prepend(library)
    (tmp_path / "edited_flow.py").write_text(FILES["edited_flow.py"])
    digests = []
    for factor in ("5", "51"):
        (library / "edited_helpers.py").write_text(FILES["edited_helpers.py"].replace("5", factor))
        digests.append(class_digests({"flow": {"_target_": "edited_flow.Mine"}}, tmp_path))
        del sys.modules["edited_flow"], sys.modules["edited_helpers"]
    assert digests[0] == digests[1]
