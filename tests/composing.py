"""One composer for all tests, since Hydra takes long over each new choice of groups, and it keeps those."""

from vbpinf.settings.compose import Composer

COMPOSER = Composer("train")
