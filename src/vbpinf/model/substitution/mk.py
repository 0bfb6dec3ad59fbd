"""Lewis (2001): a character's k states are equally frequent. An ordered one moves only between neighbours."""

from vbpinf.model.reversible import ReversibleModel

MODEL = ReversibleModel(
    title="Mk", iqtree_name="MK", free_frequencies=False, datatype="standard", source="Lewis 2001"
)
