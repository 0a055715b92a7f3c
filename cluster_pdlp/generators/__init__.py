"""Families of benchmark LPs, streamed in batches so that none has to fit in memory."""

from cluster_pdlp.generators.design_match import DesignMatch
from cluster_pdlp.generators.family import Family, Sizes
from cluster_pdlp.generators.heat_source import HeatSource
from cluster_pdlp.generators.production_inventory import ProductionInventory
from cluster_pdlp.generators.qap import Qap
from cluster_pdlp.generators.supply_chain import SupplyChain

FAMILIES: dict[str, type[Family]] = {
    "design-match": DesignMatch,
    "heat-source": HeatSource,
    "production-inventory": ProductionInventory,
    "qap": Qap,
    "supply-chain": SupplyChain,
}

__all__ = [
    "FAMILIES",
    "DesignMatch",
    "Family",
    "HeatSource",
    "ProductionInventory",
    "Qap",
    "Sizes",
    "SupplyChain",
]
