from pazz.errors import InputError
from pazz.evaluation.routes.backbone import read_backbone
from pazz.evaluation.routes.stanford import backbone_files
from pazz.evaluation.translate.backbone import BackboneSwitches
from pazz.evaluation.translate.scenario import Scenario
from pazz.extensions.registry import topology


@topology("stanford")
def stanford() -> Scenario:
    """The backbone's 16 routers. It brings its own rules, so it is more than a layout."""
    if not (files := backbone_files()):
        raise InputError("the files of the Stanford backbone are missing")
    return BackboneSwitches(read_backbone(*files)).scenario()
