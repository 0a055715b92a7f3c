from cluster_pdlp.cli import run

run()
