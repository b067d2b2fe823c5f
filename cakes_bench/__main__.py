from cakes_bench.cli import main

main(prog_name="cakes-bench")
