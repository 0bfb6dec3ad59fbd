"""Every change of amino acid is as likely as any other."""

from vbpinf.model.reversible import ReversibleModel

MODEL = ReversibleModel(title="Poisson", iqtree_name="Poisson", free_frequencies=False, datatype="protein")
